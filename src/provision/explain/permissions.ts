import { isDeepStrictEqual } from "node:util";
import { cached } from "../../common/cached.js";
import { PosternError } from "../../common/errors.js";
import { quote } from "../../common/suggest.js";
import type { PermissionsResponse } from "../../contract/provision.js";
import { standingAccess, type Access } from "../../policy/access.js";
import type { ObjectRule } from "../../policy/conditions.js";
import { compileLabelSelector } from "../../policy/labels.js";
import type { Provisioning } from "../../policy/reach.js";
import type { User } from "../../resources/kinds.js";
import type { ResourceView } from "../../resources/view.js";
import { accountName } from "../../sql/account-name.js";
import type { AdminServer } from "../admin/server.js";
import { describeSkipped } from "../grants/notices.js";
import { displayName, keyOf } from "../model/catalog.js";
import { decideObjects, type ObjectDecision } from "../model/decide.js";
import { planGrants } from "../model/plan.js";
import type { Right } from "../model/rights.js";
import { idleMappings } from "./idle-mappings.js";
import { findLeaks } from "./leaks.js";
import { decisionOn, provisioningOn } from "./people.js";
import { abridged, nameOf, overlaps, permissionsIn } from "./report.js";
import { visitCatalogs, type LabelledCatalog } from "./visit-catalogs.js";

type Side = "allow" | "deny";

/** What a person would be granted on connecting, and why. It changes nothing. */
export async function explainPermissions(
  server: AdminServer,
  view: ResourceView,
  user: User,
  dbName?: string,
): Promise<PermissionsResponse> {
  const access = standingAccess(view, user);
  const { mode, dbRoles, permissions } = requireProvisioning(server, view, access, dbName);
  const account = accountName(user.metadata.name);
  const describe = ruleDescriber(access);

  const includes = (name: string): boolean =>
    decisionOn(view, access, server.database, name).allowed;
  const visited = await visitCatalogs(
    server,
    view,
    { dbName, includes },
    async (database, connection) => {
      const decisions = decideObjects(database.catalog, database.imported, permissions);
      const { holdings, skipped } = planGrants(database.catalog, decisions);
      const granted = new Map(holdings.map(({ target, rights }) => [keyOf(target), rights]));
      const warnings = await findLeaks(connection, { account, dbRoles }, decisions, holdings);
      if (skipped.length > 0 && permissions.allow.length > 0) {
        warnings.push(describeSkipped(skipped, server.adminName));
      }
      return {
        database,
        objects: decisions.map((decision) => ({
          ...nameOf(database.dbName, decision.object),
          ...outcomeOf(decision, granted.get(keyOf(decision.object)) ?? [], describe),
        })),
        warnings: warnings.map((each) => ({
          ...each,
          message: `${database.dbName}: ${each.message}`,
        })),
      };
    },
  );

  const databases = visited.results.map((result) => result.database);
  const idleRules = (["allow", "deny"] as const).flatMap((side) =>
    permissions[side]
      .filter((rule) => !matchesAnything(rule, databases))
      .map((rule) => ({ message: `${describe(side, rule)}, which matches nothing` })),
  );
  return {
    user: user.metadata.name,
    account,
    mode,
    db_roles: dbRoles,
    objects: visited.results.flatMap((result) => result.objects),
    warnings: abridged([
      ...visited.warnings,
      ...idleRules,
      ...idleMappings(databases),
      ...visited.results.flatMap((result) => result.warnings),
    ]),
  };
}

function requireProvisioning(
  { database, service }: AdminServer,
  view: ResourceView,
  access: Access,
  dbName: string | undefined,
): Provisioning {
  const { user } = access.identity;
  const provisioning = provisioningOn(access, database);
  if (provisioning === undefined) {
    throw new PosternError(
      "invalid_input",
      `no role gives ${quote(user)} an account of their own on ${quote(service)}`,
      "Object permissions need a role with create_db_user_mode whose db_labels match the database.",
    );
  }
  const decision = dbName === undefined ? undefined : decisionOn(view, access, database, dbName);
  if (decision === undefined || decision.allowed) return provisioning;
  throw new PosternError(
    "invalid_input",
    `${quote(user)} cannot connect: ${decision.reason}`,
    "`postern access explain` shows the rules behind that.",
  );
}

function matchesAnything(rule: ObjectRule, databases: readonly LabelledCatalog[]): boolean {
  const fits = compileLabelSelector(rule.match);
  return databases.some(({ imported }) => imported.some(({ labels }) => fits(labels)));
}

function outcomeOf(
  { object, rights, allowances, denials }: ObjectDecision,
  granted: readonly Right[],
  describe: (side: Side, rule: ObjectRule) => string,
): Pick<PermissionsResponse["objects"][number], "permissions" | "withheld" | "reasons"> {
  const rightOf = ({ permission, column }: (typeof denials)[number]): Right => ({
    permission,
    column: column?.name,
  });
  const allowed = allowances.map(rightOf);
  const denied = denials
    .map(rightOf)
    .filter((each) => allowed.some((right) => overlaps(right, each)));
  const ungrantable = rights.filter((right) => !granted.includes(right));
  const isTrigger = (right: Right): boolean => right.permission === "TRIGGER";
  const lostTrigger = [...rights, ...denied].some(isTrigger) ? [] : allowed.filter(isTrigger);

  const reasons = [
    ...allowances.map(({ rule }) => describe("allow", rule)),
    ...denials.map(({ rule, origin }) => {
      const place = displayName(origin.object, origin.column);
      if (origin.object !== object) return `${describe("deny", rule)}, carried over from ${place}`;
      return describe("deny", rule) + (origin.column ? `: column ${origin.column.name}` : "");
    }),
    ...lostTrigger.map(() => "TRIGGER is withheld, since a trigger sees every column"),
    ...ungrantable.map(() => "the admin user cannot grant it"),
  ];
  return {
    permissions: permissionsIn(granted),
    withheld: permissionsIn([...denied, ...lostTrigger, ...ungrantable]),
    reasons: [...new Set(reasons)],
  };
}

/** Says `role "hr" allows SELECT on {dept=hr}`. */
function ruleDescriber({ roles }: Access): (side: Side, rule: ObjectRule) => string {
  const known = { allow: new Map<ObjectRule, string>(), deny: new Map<ObjectRule, string>() };
  return (side, rule) =>
    cached(known[side], rule, () => {
      const names = roles
        .filter((role) => role[side].dbPermissions.some((each) => isDeepStrictEqual(each, rule)))
        .map((role) => quote(role.name));
      const labels = Object.entries(rule.match).map(
        ([key, values]) => `${key}=${values.join("|")}`,
      );
      const verb = side === "allow" ? "allows" : "denies";
      return `role ${names.join(", ")} ${verb} ${rule.permissions.join(", ")} on {${labels.join(", ")}}`;
    });
}
