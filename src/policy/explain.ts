import { messageOf, PosternError } from "../common/errors.js";
import { own } from "../common/own.js";
import { quote } from "../common/suggest.js";
import { groundsText } from "../contract/access-text.js";
import type { AccessExplanation } from "../contract/access.js";
import { compilePredicate } from "../resources/expression/compile.js";
import type { Database } from "../resources/kinds.js";
import type { ResourceView } from "../resources/view.js";
import { freshIdentity, type Access } from "./access.js";
import type { BoundRole } from "./bound-role.js";
import { capacitiesOf, remoteness, type Capacity } from "./capacities.js";
import { decide, type Allowed, type Target } from "./decide.js";
import { compileLabelSelector } from "./labels.js";
import { asLater, laterCapacitiesOf } from "./later.js";
import { demandsSessionMfa, sessionMfaDemand } from "./mfa.js";
import { covers, grantsIn, provisions, rolesReaching } from "./reach.js";
import { resolveAccess } from "./resolve.js";
import { ownerOf } from "./servers.js";
import { rolesWorthRequesting } from "./worth-requesting.js";

export interface AccessQuestion extends Target {
  readonly user: string;
  /** The login that is asked about. Without it, any that the user could make now. */
  readonly login?: Access;
  /** Roles to count beside those, as if a request for them had been approved. */
  readonly withRoles?: readonly string[];
}

/** `isHidden`: the user cannot see this database, and must not be shown this answer. */
type Explanation = AccessExplanation & { readonly isHidden: boolean };

/** The decision that a connection would get, with the grounds for it. */
export function explain(view: ResourceView, question: AccessQuestion): Explanation {
  const { user, login, withRoles = [] } = question;
  if (view.get("user", user) === undefined) return refusal(`there is no user ${quote(user)}`);
  let access: Access;
  try {
    access = login ?? resolveAccess(view, freshIdentity(user));
    const roles = [...access.person.roles, ...withRoles];
    if (withRoles.length > 0) access = resolveAccess(view, { ...freshIdentity(user), roles });
  } catch (error) {
    if (!(error instanceof PosternError)) throw error;
    return { ...refusal(error.message), remarks: [error.hint] };
  }

  const answer = explainFor(view, access, question);
  if (withRoles.length > 0 || access.identity.impersonator !== undefined) return answer;
  const allowing = (from: ResourceView, all: Capacity[]): (Capacity & { decision: Allowed })[] =>
    all.flatMap((capacity) => {
      const decision = decide(from, capacity.access, question);
      return decision.allowed ? { ...capacity, decision } : [];
    });
  const capacities = capacitiesOf(view, user);
  const ways = allowing(view, capacities);
  const [first] = ways;
  const noting = (base: Explanation, remarks: string[]): Explanation => ({
    ...base,
    isHidden: false,
    remarks: [...base.remarks, ...remarks],
  });

  if (first === undefined) {
    const [later] = allowing(asLater(view), laterCapacitiesOf(view, user, capacities));
    return later
      ? noting(answer, [
          `once a lock has gone or a request has started, it is allowed ${groundsText(later.grounds)}`,
        ])
      : answer;
  }
  let best = answer;
  if (login === undefined && remoteness(first.grounds) < 2) {
    const { reason, ...rest } = explainFor(view, first.access, question);
    const full = [reason, groundsText(first.grounds)].filter(Boolean).join(", ");
    best = { ...rest, ...first.grounds, reason: full };
  }
  if (!best.allowed) return noting(best, [`it is allowed ${groundsText(first.grounds)}`]);

  const seen = new Set([JSON.stringify(best.provisioning)]);
  const differing = ways.filter(({ grounds, decision }) => {
    const grants = JSON.stringify(grantsOf(decision));
    return remoteness(grounds) === 1 && !seen.has(grants) && seen.add(grants);
  });
  return noting(
    best,
    differing.map(({ grounds }) => `it gets other grants ${groundsText(grounds)}`),
  );
}

function refusal(reason: string): Explanation {
  return { allowed: false, reason, isHidden: false, roles: [], requestable_roles: [], remarks: [] };
}

function explainFor(view: ResourceView, access: Access, target: Target): Explanation {
  const decision = decide(view, access, target);
  const database = view.get("db", target.service);
  const roles =
    database === undefined
      ? []
      : missesByRole(access, database, decision.allowed ? decision : target);
  const remarks = remarksOn(access, database, decision.allowed ? decision : undefined);
  if (decision.allowed) {
    const { role, dbUser, dbName, provisioning } = decision;
    const account = provisioning ? "an account of their own" : `database user ${quote(dbUser)}`;
    return {
      allowed: true,
      reason: `role ${quote(role)} allows ${account} with database name ${quote(dbName)} on ${quote(target.service)}`,
      isHidden: false,
      role,
      rule: allowingRule(access, decision),
      roles,
      provisioning: grantsOf(decision),
      session_mfa_required_by: sessionMfaDemand(view, access, decision.database, decision),
      requestable_roles: [],
      remarks: [...remarks, ...limitsOf(view, access, decision)],
    };
  }
  const { reason, role, rule, isHidden = false } = decision;
  return {
    ...refusal(reason),
    isHidden,
    role,
    rule,
    roles,
    nearest_miss: role === undefined && roles[0]?.misses.length ? roles[0].name : undefined,
    requestable_roles: rolesWorthRequesting(view, access, target),
    remarks,
  };
}

function grantsOf({ provisioning }: Allowed): Explanation["provisioning"] {
  if (provisioning === undefined) return undefined;
  const { mode, dbRoles, permissions } = provisioning;
  return { mode, db_roles: dbRoles, db_permissions: permissions };
}

/** Where an allowed connection gets more or less than its roles seem to say. */
function limitsOf(
  view: ResourceView,
  access: Access,
  { database, dbUser, dbName, provisioning, doubts }: Allowed,
): string[] {
  const elsewhere = rolesReaching(access, database).filter(
    (role) => role.mode && role.allow.dbPermissions.length > 0 && !grantsIn(role, dbName),
  );
  return [
    ...elsewhere.map(
      ({ name }) =>
        `role ${quote(name)}: its db_permissions hold only in its db_names, and so not in ${quote(dbName)}`,
    ),
    ...(provisioning?.dbRoles.length
      ? [
          "db_roles hold in every database on the server, whatever the db_names of the role that gives them",
        ]
      : []),
    ...(doubts?.adminOf.length
      ? [
          `the server is asked before the login, which is refused if that is also a server whose admin_user is ${quote(dbUser)}`,
        ]
      : []),
    ...(doubts?.markers.length && ownerOf(view, dbUser)
      ? [
          `the server is asked before the login, which is refused if ${quote(dbUser)} is a person's own account there`,
        ]
      : []),
  ];
}

function allowingRule(access: Access, { role, provisioning }: Allowed): string {
  const allow = access.roles.find(({ name }) => name === role)?.allow;
  const fields = [
    allow?.labels && "db_labels",
    allow?.expression && "db_labels_expression",
    !provisioning && "db_users",
    "db_names",
  ];
  return fields.flatMap((field) => (field ? `allow.${field}` : [])).join(", ");
}

function missesByRole(
  access: Access,
  database: Database,
  target: Pick<Target, "dbUser" | "dbName">,
): Explanation["roles"] {
  const isProvisioned = provisions(rolesReaching(access, database));
  const lacks = (field: string, entries: readonly string[], name: string): string[] =>
    covers(entries, name)
      ? []
      : [
          `allow.${field} is [${entries.slice(0, 10).join(", ")}${entries.length > 10 ? ", ..." : ""}], without ${quote(name)}`,
        ];
  const all = access.roles.map((role) => {
    const byLabels = labelMisses(access, role, database);
    const byNames = [
      ...(isProvisioned ? [] : lacks("db_users", role.allow.dbUsers, target.dbUser)),
      ...lacks("db_names", role.allow.dbNames, target.dbName || target.dbUser),
    ];
    // A role that reaches the database is nearer than one that does not.
    const distance = byNames.length + (byLabels.length > 0 ? 1.5 : 0);
    return { name: role.name, misses: [...byLabels, ...byNames], distance };
  });
  return all.sort((a, b) => a.distance - b.distance).map(({ name, misses }) => ({ name, misses }));
}

function labelMisses(access: Access, { allow }: BoundRole, database: Database): string[] {
  if (allow.matchesDatabase(database)) return [];
  if (allow.labels === undefined && allow.expression === undefined)
    return ["it has no allow.db_labels"];
  if (allow.labels === undefined || allow.matchesLabels(database)) {
    return [
      `allow.db_labels_expression ${failureOf(access, allow.expression, database) ?? "is false"}`,
    ];
  }
  const { labels } = database.metadata;
  const misses = Object.entries(allow.labels)
    .filter(([key, values]) => !compileLabelSelector({ [key]: values })(labels))
    .map(([key, values]) => {
      const value = own(labels, key);
      return `allow.db_labels wants ${key} in [${values.join(", ")}], and the database has ${value === undefined ? "no such label" : quote(value)}`;
    });
  return misses.length > 0 ? misses : ["allow.db_labels expands to nothing"];
}

function failureOf(
  access: Access,
  expression: string | undefined,
  database: Database,
): string | undefined {
  try {
    if (expression !== undefined)
      compilePredicate(expression, "labels")({ user: access.person, resource: database });
    return undefined;
  } catch (error) {
    return `fails: ${messageOf(error)}`;
  }
}

function remarksOn(
  access: Access,
  database: Database | undefined,
  allowed: Allowed | undefined,
): string[] {
  const missing = access.person.roles
    .filter((name) => !access.roleNames.includes(name))
    .map((name) => `${access.identity.user} has the role ${quote(name)}, which does not exist`);
  const ofRoles = access.roles.flatMap((role) => {
    const { name, allow, deny } = role;
    const failure = database && failureOf(access, deny.expression, database);
    const isShared = allowed !== undefined && allowed.provisioning === undefined;
    return [
      ...deny.remarks,
      ...(allowed ? [] : allow.remarks),
      ...(failure ? [`deny.db_labels_expression ${failure}; that counts as a match`] : []),
      ...(demandsSessionMfa(role) && !allow.labels && !allow.expression
        ? [
            "require_session_mfa holds on the databases that the role reaches, and it has no db_labels",
          ]
        : []),
      ...(isShared && deny.dbRoles.length + deny.dbPermissions.length > 0
        ? [
            "deny.db_roles and deny.db_permissions shape provisioned accounts, and this one is shared",
          ]
        : []),
    ].map((remark) => `role ${quote(name)}: ${remark}`);
  });
  return [...new Set([...missing, ...ofRoles])];
}
