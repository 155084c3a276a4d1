import { setImmediate as yieldToOthers } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { cached, perObject } from "../../common/cached.js";
import { PosternError } from "../../common/errors.js";
import { quote } from "../../common/suggest.js";
import { groundsText } from "../../contract/access-text.js";
import type { Grounds } from "../../contract/holding.js";
import type { PermissionsResponse, Warning } from "../../contract/provision.js";
import type { Access } from "../../policy/access.js";
import { capacitiesOf, withGrounds, type Capacity } from "../../policy/capacities.js";
import type { ObjectRule } from "../../policy/conditions.js";
import { explain } from "../../policy/explain.js";
import { compileLabelSelector } from "../../policy/labels.js";
import { reachableDatabase } from "../../policy/listing.js";
import type { ResourceView } from "../../resources/view.js";
import type { AdminServer } from "../admin/server.js";
import { describeSkipped } from "../grants/notices.js";
import { displayName, type CatalogObject } from "../model/catalog.js";
import type { ObjectDecision } from "../model/decide.js";
import type { Right } from "../model/rights.js";
import { idleMappings } from "./idle-mappings.js";
import { findLeaks } from "./leaks.js";
import {
  byCapacity,
  doubtsOn,
  loginsTo,
  loginTo,
  readServerFacts,
  readSharedAccounts,
  type Login,
} from "./logins.js";
import { exceeds, ObjectAccess, rightsBy, wayOf, type HeldWay } from "./object-access.js";
import { abridged, nameOf, overlaps, permissionsIn } from "./report.js";
import { visitCatalogs, type LabelledCatalog } from "./visit-catalogs.js";

type Side = "allow" | "deny";

type Row = PermissionsResponse["objects"][number];

/** What a person holds on connecting, and why. It changes nothing. */
export async function explainPermissions(
  server: AdminServer,
  view: ResourceView,
  user: string,
  dbName?: string,
): Promise<PermissionsResponse> {
  const { service, marker } = server;
  const capacities = capacitiesOf(view, user);
  const account = requireAccount(view, { user, capacities, service, dbName });
  const includes = (name: string): boolean =>
    capacities.some(({ access }) => {
      const names = reachableDatabase(view, access, service)?.dbNames ?? [];
      return names.includes(name) || names.includes("*");
    });

  const visited = await visitCatalogs(
    server,
    view,
    { dbName, includes },
    async (database, connection) => {
      const { objects } = database.catalog;
      const shared = await readSharedAccounts(connection, marker);
      const logins = loginsTo(view, capacities, { service, dbName: database.dbName }, shared);
      const access = new ObjectAccess(
        database,
        await readServerFacts(connection, marker, logins, objects),
        objects,
      );

      const warnings = doubtsOn(logins);
      // What is amiss with someone else's account is in their own report.
      const own = logins.filter((each) => each.provisioning && each.access.identity.user === user);
      for (const login of logins) {
        const skipped = access.planOf(login)?.skipped ?? [];
        await yieldToOthers();
        if (!own.includes(login)) continue;
        const obstacle = access.obstacleTo(login);
        if (obstacle === undefined) warnings.push(...(await findLeaks(connection, access, login)));
        else
          warnings.push({
            message: `${[`${user} cannot connect`, groundsText(login.grounds)].join(" ").trim()}: ${obstacle}`,
          });
        if (skipped.length > 0) warnings.push(describeSkipped(skipped, server.adminName));
      }
      return {
        database,
        own,
        objects: objects.flatMap((object) => rowsOn(database.dbName, object, access, logins)),
        warnings: warnings.map((each) => ({
          ...each,
          message: `${database.dbName}: ${each.message}`,
        })),
      };
    },
  );

  const databases = visited.results.map((result) => result.database);
  return {
    user,
    ...account,
    objects: visited.results.flatMap((result) => result.objects),
    warnings: abridged([
      ...visited.warnings,
      ...idleRules(visited.results),
      ...idleMappings(databases, visited.dbNames),
      ...visited.results.flatMap((result) => result.warnings),
    ]),
  };
}

/** The account of the first capacity that has one. */
function requireAccount(
  view: ResourceView,
  asked: { user: string; capacities: readonly Capacity[]; service: string; dbName?: string },
): Pick<PermissionsResponse, "account" | "mode" | "db_roles"> & Grounds {
  const { user, capacities, service, dbName } = asked;
  for (const capacity of capacities) {
    const reach = reachableDatabase(view, capacity.access, service);
    for (const name of dbName === undefined ? (reach?.dbNames ?? []) : [dbName]) {
      const { dbUser = "", provisioning } =
        loginTo(view, capacity, { service, dbName: name }) ?? {};
      if (provisioning)
        return {
          account: dbUser,
          mode: provisioning.mode,
          db_roles: provisioning.dbRoles,
          ...capacity.grounds,
        };
    }
  }
  const provisions = ({ access }: Capacity): boolean =>
    reachableDatabase(view, access, service)?.provisioned === true;
  if (capacities.length > 0 && !capacities.some(provisions)) {
    throw new PosternError(
      "invalid_input",
      `no role gives ${quote(user)} an account of their own on ${quote(service)}`,
      "Object permissions need a role with create_db_user_mode whose db_labels match the database.",
    );
  }
  const { reason } = explain(view, {
    user,
    service,
    dbUser: user,
    dbName: dbName ?? "",
    replication: false,
  });
  throw new PosternError(
    "invalid_input",
    `${quote(user)} cannot connect: ${reason}`,
    "`postern access explain` shows the rules behind that.",
  );
}

/** One row for a plain login, and one for each other capacity that gives more. */
function rowsOn(
  dbName: string,
  object: CatalogObject,
  access: ObjectAccess,
  logins: readonly Login[],
): Row[] {
  return withGrounds(
    byCapacity(logins),
    ({ logins: same }) => {
      const ways = same.flatMap((login) => access.waysTo(object, login));
      const own = same.find((login) => login.provisioning && !access.obstacleTo(login));
      const decision = own && access.planOf(own)?.decisions.get(object);
      return ways.length > 0 || decision ? [{ ways, own, decision }] : [];
    },
    ({ ways }, earlier) =>
      exceeds(
        ways,
        earlier.flatMap((each) => each.ways),
      ),
  ).map(({ ways, own, decision, ...grounds }) => {
    const isOurs = ({ through }: HeldWay): boolean => through === "db_permissions";
    return {
      ...nameOf(dbName, object),
      ...(own && decision
        ? outcomeOf(decision, rightsBy(ways.filter(isOurs)), ruleDescriber(own.access))
        : { permissions: [], withheld: [], reasons: [] }),
      native: ways.filter((way) => !isOurs(way)).map(wayOf),
      ...grounds,
    };
  });
}

/** The rules that match nothing in any database in which they hold. */
function idleRules(
  visited: readonly { database: LabelledCatalog; own: readonly Login[] }[],
): Warning[] {
  const isUsed = new Map<string, boolean>();
  for (const { database, own } of visited) {
    for (const { access, provisioning } of own) {
      for (const side of ["allow", "deny"] as const) {
        for (const rule of provisioning?.permissions[side] ?? []) {
          const text = ruleDescriber(access)(side, rule);
          isUsed.set(text, isUsed.get(text) === true || matchesAnything(rule, database));
        }
      }
    }
  }
  return [...isUsed].flatMap(([text, used]) =>
    used ? [] : { message: `${text}, which matches nothing` },
  );
}

function matchesAnything(rule: ObjectRule, { imported }: LabelledCatalog): boolean {
  const fits = compileLabelSelector(rule.match);
  return imported.some(({ labels }) => fits(labels));
}

function outcomeOf(
  { object, rights, allowances, denials }: ObjectDecision,
  granted: readonly Right[],
  describe: (side: Side, rule: ObjectRule) => string,
): Pick<Row, "permissions" | "withheld" | "reasons"> {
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
    ...denials.map(({ rule, origin, throughRule }) => {
      const place = displayName(origin.object, origin.column);
      if (throughRule)
        return `${describe("deny", rule)}: the rule ${quote(throughRule)} uses ${place}`;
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
const ruleDescriber = perObject(({ roles }: Access): ((side: Side, rule: ObjectRule) => string) => {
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
});
