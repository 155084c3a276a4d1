// The grants and policies that name an account. Names come quoted from the database that has them,
// so they go back to it unchanged, whatever its encoding.
import { setImmediate as yieldToOthers } from "node:timers/promises";
import type { AdminConnection } from "../admin/connection.js";
import { quoteName } from "../admin/roles.js";
import { mentionsOf } from "../catalog/accounts.js";
import { keyFor, type Extra } from "./extras.js";

const SLICE = 1000;

const MENTIONS = `mentions AS (SELECT * FROM ${mentionsOf("$1")} everywhere WHERE dbid = $2)`;
const OBJECT = `concat_ws('/', dbid, classid, objid, objsubid)`;
const IDENTITY = `(pg_identify_object(classid, objid, 0)).identity`;

function listIn(catalog: string, type: string, prefix: string): string {
  return `SELECT '', ${type} || ' ' || ${IDENTITY}, NULL, ${prefix}owner, ${prefix}acl
    FROM ${catalog} WHERE classid = tableoid AND oid = objid AND objsubid = 0`;
}

const LISTS = [
  listIn("pg_class", "CASE relkind WHEN 'S' THEN 'SEQUENCE' ELSE 'TABLE' END", "rel"),
  listIn("pg_proc", "'ROUTINE'", "pro"),
  listIn("pg_namespace", "'SCHEMA'", "nsp"),
  listIn("pg_type", "'TYPE'", "typ"),
  listIn("pg_language", "'LANGUAGE'", "lan"),
  listIn("pg_foreign_server", "'FOREIGN SERVER'", "srv"),
  listIn("pg_foreign_data_wrapper", "'FOREIGN DATA WRAPPER'", "fdw"),
  listIn("pg_tablespace", "'TABLESPACE'", "spc"),
  `SELECT '', 'DATABASE ' || quote_ident(datname), NULL, datdba, datacl
   FROM pg_database WHERE classid = tableoid AND oid = objid`,
  `SELECT '', 'LARGE OBJECT ' || oid, NULL, lomowner, lomacl
   FROM pg_largeobject_metadata WHERE classid = 'pg_largeobject'::regclass AND oid = objid`,
  `SELECT '', 'TABLE ' || ${IDENTITY}, quote_ident(attname), relowner, attacl
   FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
   WHERE classid = c.tableoid AND attrelid = objid AND attnum = objsubid AND NOT attisdropped`,
  `SELECT concat('FOR ROLE ', defaclrole::regrole, ' IN SCHEMA ' || nullif(defaclnamespace, 0)::regnamespace),
     CASE defaclobjtype WHEN 'r' THEN 'TABLES' WHEN 'S' THEN 'SEQUENCES' WHEN 'f' THEN 'ROUTINES'
       WHEN 'T' THEN 'TYPES' WHEN 'n' THEN 'SCHEMAS' WHEN 'L' THEN 'LARGE OBJECTS' END,
     NULL, defaclrole, defaclacl
   FROM pg_default_acl WHERE classid = tableoid AND oid = objid`,
];
// A parameter belongs to the first superuser, whose OID is fixed.
const PARAMETERS = `
  SELECT '', 'PARAMETER ' || (SELECT string_agg(quote_ident(part), '.') FROM string_to_table(parname, '.') part),
    NULL, 10::oid, paracl
  FROM pg_parameter_acl WHERE classid = tableoid AND oid = objid`;

function grantsIn(lists: readonly string[]): string {
  return `WITH ${MENTIONS}
    SELECT ${OBJECT} AS object, concat_ws('/', dbid, classid, objid, 0) AS whole, defaults, target,
      "column", privilege_type AS privilege, is_grantable AS "isGrantable",
      grantee::regrole::text AS grantee, pg_get_userbyid(grantor) AS grantor,
      nullif(grantor, owner) AS delegate
    FROM mentions, LATERAL (${lists.join(" UNION ALL ")}) list(defaults, target, "column", owner, acl),
      aclexplode(acl)
    WHERE grantee = $1 ORDER BY target, "column" NULLS FIRST, privilege, grantor`;
}
const GRANTS = grantsIn(LISTS);
const GRANTS_WITH_PARAMETERS = grantsIn([...LISTS, PARAMETERS]);

interface GrantRow {
  object: string;
  /** For a column, its table. */
  whole: string;
  /** Whose default privileges these are, if they are. */
  defaults: string;
  target: string;
  column: string | null;
  privilege: string;
  isGrantable: boolean;
  grantee: string;
  grantor: string;
  /** The grantor, unless that is the owner: an owner's grants pass to the next owner. */
  delegate: number | null;
}

// A restrictive policy gives nothing, and to take the account out of it would.
const POLICIES = `WITH ${MENTIONS}
  SELECT ${OBJECT} AS object, quote_ident(polname) || ' ON ' || polrelid::regclass AS name,
    pg_get_userbyid(relowner) AS owner, array_remove(polroles, $1)::regrole[]::text[] AS others,
    concat(' USING (' || pg_get_expr(polqual, polrelid) || ')',
      ' WITH CHECK (' || pg_get_expr(polwithcheck, polrelid) || ')') AS terms
  FROM mentions JOIN pg_policy p ON classid = p.tableoid AND p.oid = objid
    JOIN pg_class c ON c.oid = polrelid
  WHERE polpermissive ORDER BY name`;

interface PolicyRow {
  object: string;
  name: string;
  owner: string;
  others: string[];
  terms: string;
}

const OBJECTS = `WITH ${MENTIONS}
  SELECT ${OBJECT} AS object, 'object ' || objid || ' of ' || classid::regclass AS name
  FROM mentions ORDER BY 1`;

/** In the connection's database, or with an `oid` of 0 on the server's own objects. */
export async function readDirectGrants(
  connection: AdminConnection,
  roleOid: number,
  { oid: dbOid, dbName }: { oid: number; dbName?: string },
): Promise<Extra[]> {
  const query = connection.hasParameterRights ? GRANTS_WITH_PARAMETERS : GRANTS;
  const grants = await connection.rows<GrantRow>(query, roleOid, dbOid);
  const policies = dbOid === 0 ? [] : await connection.rows<PolicyRow>(POLICIES, roleOid, dbOid);
  const extras: Extra[] = [];
  for (const [index, row] of grants.entries()) {
    // One GRANT can name every table of a schema.
    if (index % SLICE === SLICE - 1) await yieldToOthers();
    extras.push(...extrasOfGrant(row, dbName));
  }
  return extras.concat(policies.map((row) => ({ ...extraOfPolicy(row), dbName })));
}

/** From outside a database, one sees which objects name the account, and not what they give it. */
export async function readClosedGrants(
  connection: AdminConnection,
  roleOid: number,
  { oid, dbName }: { oid: number; dbName: string },
): Promise<Extra[]> {
  const rows = await connection.rows<{ object: string; name: string }>(OBJECTS, roleOid, oid);
  const [database, admin] = [quoteName(dbName), quoteName(connection.adminName)];
  return rows.map(({ object, name }) => ({
    key: keyFor(object),
    what: `a right on ${name} in the database ${database}, which the admin user cannot enter`,
    sql: `ALTER DATABASE ${database} ALLOW_CONNECTIONS true; GRANT CONNECT ON DATABASE ${database} TO ${admin}`,
    isOutOfReach: true,
  }));
}

function extrasOfGrant(row: GrantRow, dbName: string | undefined): Extra[] {
  const { object, whole, defaults, target, column, privilege, grantee, delegate } = row;
  const right = `${privilege}${column === null ? "" : ` (${column})`} ON ${target}`;
  const start = defaults && `ALTER DEFAULT PRIVILEGES ${defaults} `;
  const what = defaults ? `the default privilege ${right} ${defaults}` : right;
  const plain = (on: string): string => keyFor(on, delegate, privilege);
  const option = (on: string): string => keyFor(on, delegate, privilege, "option");
  // To revoke a right on a table revokes it on each column too.
  const above = column === null ? [] : [whole];
  const held: Extra = {
    key: plain(object),
    objectKey: keyFor(object),
    what,
    sql: `${start}REVOKE ${right} FROM ${grantee} CASCADE`,
    by: row.grantor,
    isDelegated: delegate !== null,
    isDefault: defaults !== "",
    dbName,
    goesWith: above.map(plain),
    restore: `GRANT ${right} TO ${grantee}`,
  };
  if (!row.isGrantable) return [held];
  const passable: Extra = {
    ...held,
    key: option(object),
    what: `the grant option for ${what}`,
    sql: `${start}REVOKE GRANT OPTION FOR ${right} FROM ${grantee} CASCADE`,
    goesWith: [held.key, ...above.map(plain), ...above.map(option)],
    restore: `GRANT ${right} TO ${grantee} WITH GRANT OPTION`,
  };
  return [held, passable];
}

function extraOfPolicy({ object, name, owner, others, terms }: PolicyRow): Extra {
  const key = keyFor(object);
  return others.length === 0
    ? { key, by: owner, what: `the policy ${name}${terms}`, sql: `DROP POLICY ${name}` }
    : {
        key,
        by: owner,
        what: `a place in the policy ${name}`,
        sql: `ALTER POLICY ${name} TO ${others.join(", ")}`,
      };
}
