import { setImmediate as yieldToOthers } from "node:timers/promises";
import { toPosternError } from "../../common/errors.js";
import { printable } from "../../common/printable.js";
import type { Capacity } from "../../policy/capacities.js";
import { reachableDatabase } from "../../policy/listing.js";
import type { ResourceView } from "../../resources/view.js";
import { accountName } from "../../sql/account-name.js";
import { loginRolesOn } from "../accounts/cloud.js";
import { faultOfDbRole } from "../accounts/db-roles.js";
import type { AdminConnection } from "../admin/connection.js";
import type { SetupFault } from "../admin/failures.js";
import { lacksAdminOption, lacksCreateRole, quoteName } from "../admin/roles.js";
import type { AdminServer } from "../admin/server.js";
import { readStandings } from "../catalog/accounts.js";
import { loginTo } from "../explain/logins.js";
import { visitCatalogs, type LabelledCatalog } from "../explain/visit-catalogs.js";
import { grantOptionSql, nameTargets } from "../grants/notices.js";
import { keyOf } from "../model/catalog.js";
import { decideObjects, type ObjectRules } from "../model/decide.js";
import { planGrants } from "../model/plan.js";
import type { Holding } from "../model/rights.js";
import type { Finding } from "./findings.js";
import { peopleToServe } from "./people.js";

/** Whether the admin user can do all that the roles ask for. */
export async function checkRights(
  server: AdminServer,
  view: ResourceView,
  dbName: string | undefined,
): Promise<Finding[]> {
  const people = (await peopleToServe(view)).flatMap((capacity) => {
    const reach = reachableDatabase(view, capacity.access, server.service);
    return reach?.provisioned ? { ...capacity, dbRoles: reach.dbRoles } : [];
  });
  const faults = await server.withRoles(dbName, (each) => checkRoles(server, each, people));

  const needsGrants = (name: string): boolean => rulesIn(server, view, people, name).length > 0;
  const visited = await visitCatalogs(
    server,
    view,
    { dbName, includes: needsGrants },
    async (database) => {
      const skipped = await ungrantable(database, rulesIn(server, view, people, database.dbName));
      if (skipped.length === 0) return [];
      const place = printable(quoteName(database.dbName));
      return failed(
        `in the database ${place}, the admin user lacks the grant option on ${nameTargets(skipped)}`,
        `-- In the database ${place}:\n${grantOptionSql(skipped, server.adminName).join("\n")}`,
      );
    },
  );
  const findings: Finding[] = [
    ...faults,
    ...visited.results.flat(),
    ...visited.warnings.map((each) => ({ check: "rights", status: "warning", ...each }) as const),
  ];
  if (findings.some(({ status }) => status === "failed")) return findings;
  const message = "the admin user can make accounts, and grant what the roles ask for";
  return [{ check: "rights", status: "ok", message }, ...findings];
}

async function checkRoles(
  { marker, database }: AdminServer,
  connection: AdminConnection,
  people: readonly (Capacity & { dbRoles: string[] })[],
): Promise<Finding[]> {
  const { isReplica, mayCreate } = await connection.row<{
    isReplica: boolean;
    mayCreate: boolean;
  }>(`
    SELECT pg_is_in_recovery() AS "isReplica", rolsuper OR rolcreaterole AS "mayCreate"
    FROM pg_roles WHERE rolname = session_user`);
  if (isReplica) return failed("the server is a read replica, and provisioning needs the primary");

  const dbRoles = new Set(people.flatMap((each) => each.dbRoles));
  try {
    if (people.length > 0) for (const role of loginRolesOn(database)) dbRoles.add(role);
  } catch (error) {
    const { message, hint } = toPosternError(error);
    return failed(`${message}. ${hint}`);
  }
  const accounts = new Set(people.map(({ access }) => accountName(access.identity.user)));
  const standings = await readStandings(connection, [marker, ...dbRoles, ...accounts], marker);
  const errors: (SetupFault | undefined)[] = [];
  const findings: Finding[] = [];

  if (!mayCreate) errors.push(lacksCreateRole(connection));
  if (standings.get(marker)?.isManageable === false)
    errors.push(lacksAdminOption(connection, marker));
  for (const role of dbRoles)
    errors.push(faultOfDbRole(connection, role, standings.get(role), marker));
  for (const account of accounts) {
    const standing = standings.get(account);
    if (standing?.isProvisioned === false) {
      const message = `the role ${quoteName(account)} is not postern's, so the person of that name is refused`;
      findings.push({ check: "rights", status: "warning", message });
    } else if (standing?.isManageable === false && !standing.isSuperuser) {
      errors.push(lacksAdminOption(connection, account));
    }
  }
  const faults = errors.flatMap((error) => (error ? failed(error.message, error.sql) : []));
  return [...faults, ...findings];
}

/** The different `db_permissions` that people have in one database. */
function rulesIn(
  { service }: AdminServer,
  view: ResourceView,
  people: readonly Capacity[],
  dbName: string,
): ObjectRules[] {
  const all = people.flatMap((capacity) => {
    const rules = loginTo(view, capacity, { service, dbName })?.provisioning?.permissions;
    return rules?.allow.length ? [[JSON.stringify(rules), rules] as const] : [];
  });
  return [...new Map(all).values()];
}

async function ungrantable(
  { catalog, imported }: LabelledCatalog,
  ruleSets: readonly ObjectRules[],
): Promise<Holding[]> {
  const found = new Map<string, Holding>();
  for (const rules of ruleSets) {
    await yieldToOthers();
    for (const { target, rights } of planGrants(catalog, decideObjects(catalog, imported, rules))
      .skipped) {
      const all = [...(found.get(keyOf(target))?.rights ?? []), ...rights];
      const permissions = [...new Set(all.map((right) => right.permission))];
      found.set(keyOf(target), {
        target,
        rights: permissions.map((permission) => ({ permission })),
      });
    }
  }
  return [...found.values()];
}

function failed(message: string, fix?: string): Finding[] {
  return [{ check: "rights", status: "failed", message, fix }];
}
