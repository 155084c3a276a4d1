import { messageOf, PosternError } from "../common/errors.js";
import { own } from "../common/own.js";
import { quote } from "../common/suggest.js";
import { compilePredicate } from "../resources/expression/compile.js";
import type { Database, User } from "../resources/kinds.js";
import type { ResourceView } from "../resources/view.js";
import { freshIdentity, type Access } from "./access.js";
import type { BoundRole } from "./bound-role.js";
import { decide, type Allowed, type Target } from "./decide.js";
import { compileLabelSelector } from "./labels.js";
import { demandsSessionMfa, sessionMfaDemand } from "./mfa.js";
import { covers, provisioningOf, rolesReaching, type Provisioning } from "./reach.js";
import { resolveAccess } from "./resolve.js";
import { rolesWorthRequesting } from "./worth-requesting.js";

export interface AccessQuestion extends Target {
  readonly user: string;
  /** In place of the user's own, for an identity that was signed with these alone. */
  readonly roles?: readonly string[];
  /** Roles to count beside the user's own, as if a request for them had been approved. */
  readonly withRoles?: readonly string[];
}

export interface Explanation {
  readonly allowed: boolean;
  readonly reason: string;
  /** The role that allows or denies, and its fields that do. */
  readonly role?: string;
  readonly rule?: string;
  /** The user cannot see this database, and must not be shown this answer. */
  readonly isHidden: boolean;
  /** What keeps each role's allow from matching, nearest first. Nothing, for a role that matches. */
  readonly roles: { readonly name: string; readonly misses: string[] }[];
  readonly nearestMiss?: string;
  readonly provisioning?: Provisioning;
  /** What asks for a second factor for this session. */
  readonly sessionMfa?: string;
  readonly requestable: string[];
  readonly remarks: string[];
}

/** The decision that a connection would get after a fresh login, with the grounds for it. */
export function explain(view: ResourceView, question: AccessQuestion): Explanation {
  const nothing = { allowed: false, isHidden: false, roles: [], requestable: [], remarks: [] };
  const user = view.get("user", question.user);
  if (user === undefined) return { ...nothing, reason: `there is no user ${quote(question.user)}` };
  let access: Access;
  try {
    const roles = [...(question.roles ?? user.spec.roles), ...(question.withRoles ?? [])];
    access = resolveAccess(view, { ...freshIdentity(question.user), roles });
  } catch (error) {
    if (!(error instanceof PosternError)) throw error;
    return { ...nothing, reason: error.message, remarks: [error.hint] };
  }

  const decision = decide(view, access, question);
  const database = view.get("db", question.service);
  const roles =
    database === undefined
      ? []
      : missesByRole(access, database, decision.allowed ? decision : question);
  const common = {
    roles,
    remarks: remarksOn(access, user, database, decision.allowed ? decision : undefined),
  };
  if (decision.allowed) {
    const { role, dbUser, dbName, provisioning } = decision;
    const account = provisioning ? "an account of their own" : `database user ${quote(dbUser)}`;
    return {
      ...nothing,
      ...common,
      allowed: true,
      reason: `role ${quote(role)} allows ${account} with database name ${quote(dbName)} on ${quote(question.service)}`,
      role,
      rule: allowingRule(access, decision),
      provisioning,
      sessionMfa: sessionMfaDemand(view, access, decision.database, decision),
    };
  }
  const { reason, role, rule, isHidden = false } = decision;
  const nearestMiss = role === undefined && roles[0]?.misses.length ? roles[0].name : undefined;
  const requestable = rolesWorthRequesting(view, access, question);
  return { ...nothing, ...common, reason, role, rule, isHidden, nearestMiss, requestable };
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
  const isProvisioned = provisioningOf(access, rolesReaching(access, database)) !== undefined;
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
  user: User,
  database: Database | undefined,
  allowed: Allowed | undefined,
): string[] {
  const missing = access.person.roles
    .filter((name) => !access.roleNames.includes(name))
    .map((name) => `${user.metadata.name} has the role ${quote(name)}, which does not exist`);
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
