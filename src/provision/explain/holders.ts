import { setImmediate as yieldToOthers } from "node:timers/promises";
import type { Holder } from "../../contract/provision.js";
import { standingAccess } from "../../policy/access.js";
import type { Provisioning } from "../../policy/reach.js";
import type { ResourceView } from "../../resources/view.js";
import type { AdminConnection } from "../admin/connection.js";
import { isProvisioned } from "../admin/roles.js";
import type { AdminServer } from "../admin/server.js";
import { keyOf, type CatalogObject } from "../model/catalog.js";
import { decideObjects } from "../model/decide.js";
import { planGrants } from "../model/plan.js";
import type { Right } from "../model/rights.js";
import { mayUse, PUBLIC, readNativeRights, type NativeRights } from "./native-rights.js";
import { decisionOn, provisioningOn } from "./people.js";
import { permissionsIn } from "./report.js";
import type { LabelledCatalog } from "./visit-catalogs.js";

/** A person, and an account that they may connect as. */
interface Login {
  readonly user: string;
  readonly dbUser: string;
  readonly provisioning?: Provisioning;
  /** Equal for equal `db_permissions`. */
  readonly rulesKey?: string;
}

type Granted = ReadonlyMap<string, readonly Right[]>;

const SHARED_ACCOUNTS = `
  SELECT r.rolname AS name FROM pg_roles r
  WHERE r.rolcanlogin AND NOT ${isProvisioned("r", "$1")}
    AND has_database_privilege(r.oid, current_database(), 'CONNECT')
  ORDER BY 1`;

/** Returns a function that says who reaches one of these objects, and how. */
export async function findHolders(
  server: AdminServer,
  view: ResourceView,
  connection: AdminConnection,
  { dbName, catalog, imported }: LabelledCatalog,
  objects: readonly CatalogObject[],
): Promise<(object: CatalogObject) => Holder[]> {
  const shared = await connection.rows<{ name: string }>(SHARED_ACCOUNTS, server.marker);
  const logins = view.list("user").flatMap((user): Login[] => {
    const access = standingAccess(view, user);
    const { name } = user.metadata;
    const accounts = provisioningOn(access, server.database) ? [{ name }] : shared;
    return accounts.flatMap((account) => {
      const decision = decisionOn(view, access, server.database, dbName, account.name);
      if (!decision.allowed) return [];
      const { dbUser, provisioning } = decision;
      return {
        user: name,
        dbUser,
        provisioning,
        rulesKey: JSON.stringify(provisioning?.permissions),
      };
    });
  });
  const roles = new Set(logins.flatMap((login) => login.provisioning?.dbRoles ?? login.dbUser));
  const native = await readNativeRights(connection, [...roles], objects);

  const wanted = new Set(objects.flatMap((object) => [keyOf(object), keyOf(object.schema)]));
  const byRules = new Map<string | undefined, Granted>();
  for (const { provisioning, rulesKey } of logins) {
    if (provisioning === undefined || byRules.has(rulesKey)) continue;
    await yieldToOthers();
    const decisions = decideObjects(catalog, imported, provisioning.permissions);
    const { holdings } = planGrants(catalog, decisions);
    const entries = holdings.map(({ target, rights }) => [keyOf(target), rights] as const);
    byRules.set(rulesKey, new Map(entries.filter(([target]) => wanted.has(target))));
  }
  return (object) =>
    logins.flatMap((login) => waysTo(object, login, native, byRules.get(login.rulesKey)));
}

function waysTo(
  object: CatalogObject,
  { user, dbUser, provisioning }: Login,
  native: NativeRights,
  granted: Granted | undefined,
): Holder[] {
  const roles = provisioning?.dbRoles ?? [dbUser];
  if (!granted?.has(keyOf(object.schema)) && !mayUse(native, [PUBLIC, ...roles], object.schema)) {
    return [];
  }
  const way = (through: Holder["through"], rights: readonly Right[], dbRole?: string): Holder[] =>
    rights.length === 0
      ? []
      : [{ user, db_user: dbUser, through, db_role: dbRole, permissions: permissionsIn(rights) }];
  if (provisioning === undefined) return way("db_users", native(dbUser, object));

  const everyones = native(PUBLIC, object);
  const isEveryones = (right: Right): boolean =>
    everyones.some((each) => each.permission === right.permission && each.column === right.column);
  return [
    ...way("db_permissions", granted?.get(keyOf(object)) ?? []),
    ...roles.flatMap((role) =>
      way(
        "db_roles",
        native(role, object).filter((right) => !isEveryones(right)),
        role,
      ),
    ),
    ...way("public", everyones),
  ];
}
