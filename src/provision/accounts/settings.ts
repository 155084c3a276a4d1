// What `ALTER ROLE … SET` has stored for an account.
import type { AdminConnection } from "../admin/connection.js";
import { quoteName } from "../admin/roles.js";
import type { AccountState } from "../catalog/accounts.js";
import { keyFor, type Extra } from "./extras.js";

// pg_settings leaves out these three, which anyone may set.
const SETTINGS = `
  SELECT setdatabase AS "dbOid", datname AS "dbName", entry, own.name,
    CASE WHEN own.name IN ('role', 'seed', 'session_authorization') THEN 'user' ELSE context END AS context
  FROM pg_db_role_setting LEFT JOIN pg_database d ON d.oid = setdatabase
    CROSS JOIN unnest(setconfig) entry CROSS JOIN split_part(entry, '=', 1) own(name)
    LEFT JOIN pg_settings s ON lower(s.name) = lower(own.name)
  WHERE setrole = $1 ORDER BY 1, 3`;

interface Setting {
  dbOid: number;
  dbName: string | null;
  entry: string;
  name: string;
  /** Null for a setting that this session does not know. */
  context: string | null;
}

const SETTERS = `
  SELECT parname AS name, r.rolname AS role
  FROM pg_parameter_acl, aclexplode(paracl) LEFT JOIN pg_roles r ON r.oid = grantee
  WHERE privilege_type = 'SET' AND r.rolsuper IS NOT TRUE ORDER BY r.rolcanlogin`;

/** Only those that a person could have made. What takes a superuser is a DBA's, whenever it was set. */
export async function readSettings(
  connection: AdminConnection,
  account: AccountState,
): Promise<Extra[]> {
  if (!account.hasSettings) return [];
  const settings = await connection.rows<Setting>(SETTINGS, account.oid);
  const setters = connection.hasParameterRights
    ? await connection.rows<{ name: string; role: string | null }>(SETTERS)
    : [];
  return settings.flatMap(({ dbOid, dbName, entry, name, context }) => {
    const isCustom = name.includes(".");
    const needsModule = isCustom && context === null;
    const setter = setters.find((each) => each.name === name.toLowerCase());
    if (context !== "user" && !needsModule && setter === undefined) return [];
    const place = dbName === null ? "" : ` IN DATABASE ${quoteName(dbName)}`;
    return {
      key: keyFor(dbOid, entry),
      // Without its value, which may be a secret.
      what: `the setting ${name}${place}`,
      sql: `ALTER ROLE ${quoteName(account.name)}${place} RESET ${name.split(".").map(quoteName).join(".")}`,
      by: setter?.role ?? undefined,
      isNeverKept: context === "user" && !isCustom,
      isSetting: true,
      needsModule,
    };
  });
}

const MODULES = `
  SELECT min(p.oid) AS oid FROM pg_proc p JOIN pg_language l ON l.oid = prolang
  WHERE lanname = 'c' AND has_function_privilege(p.oid, 'EXECUTE')
    AND p.oid IN (SELECT objid FROM pg_depend WHERE classid = p.tableoid AND deptype = 'e')
  GROUP BY probin`;

/**
 * Inside a transaction, makes the settings of this database's extensions known to the session. LOAD
 * is for superusers, but to validate a function loads its module too.
 */
export async function loadModules(connection: AdminConnection): Promise<void> {
  for (const { oid } of await connection.rows<{ oid: number }>(MODULES)) {
    await connection.attempt(`SELECT fmgr_c_validator(${oid})`);
  }
}
