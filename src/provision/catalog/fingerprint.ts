import type { AdminConnection } from "../admin/connection.js";
import { isProvisioned } from "../admin/roles.js";
import type { Catalog } from "../model/catalog.js";
import type { ImportRules } from "../model/import-rules.js";
import { FIRST_USER_OID } from "./queries.js";

/** Past this many tables, one pass over all columns is quicker than a look-up for each. */
const MAX_LOOKUPS = 3000;

/** What a fingerprint covers, beside the database's objects. */
export interface FingerprintScope {
  readonly role: string;
  readonly marker: string;
  /** Renaming a column leaves its table's own row as it was. Null stands for every table. */
  readonly columnsOf: readonly number[] | null;
}

// Every change to a catalog row gives it a new xmin. Statistics are written in place, and do not.
const DIGEST = "hash_array_extended(array_agg(xmin), 0)";

// Indexes and TOAST tables are told apart by columns early in the row: relkind takes twice as long.
// Likewise, typdefaultbin is read only of domains.
const FINGERPRINT = `
  WITH classes AS (
    SELECT hash_array_extended(array_agg(xmin) FILTER (WHERE NOT is_temporary), 0) AS digest,
      coalesce(array_agg(oid) FILTER (WHERE is_temporary), '{}') AS temporary
    FROM (SELECT oid, xmin,
            relnamespace IN (SELECT oid FROM pg_namespace WHERE nspname ^@ 'pg_temp_') AS is_temporary
          FROM pg_class WHERE reltype <> 0 OR relam = 0 OFFSET 0) relations),
  domains AS MATERIALIZED (SELECT oid, xmin, typdefaultbin FROM pg_type WHERE typtype = 'd')
  SELECT json_build_array(
    (SELECT oid FROM pg_roles WHERE rolname = $1),
    (SELECT count(*) FROM pg_auth_members JOIN pg_roles r ON r.oid = member WHERE rolname = $1),
    (SELECT ${DIGEST} FROM pg_default_acl),
    classes.digest,
    (SELECT ${DIGEST} FROM pg_database),
    (SELECT ${DIGEST} FROM pg_namespace WHERE NOT nspname ^@ 'pg_'),
    (SELECT ${DIGEST} FROM pg_inherits),
    (SELECT ${DIGEST} FROM pg_proc WHERE oid >= ${FIRST_USER_OID}),
    (SELECT ${DIGEST} FROM pg_rewrite WHERE ev_class <> ALL(temporary)),
    (SELECT ${DIGEST} FROM pg_attrdef WHERE adrelid <> ALL(temporary)),
    (SELECT ${DIGEST} FROM domains),
    (SELECT ${DIGEST} FROM pg_depend WHERE refclassid = 'pg_type'::regclass
       AND refobjid = ANY(ARRAY(SELECT oid FROM domains WHERE typdefaultbin IS NOT NULL))
       AND objid <> ALL(temporary)),
    (SELECT ${DIGEST} FROM pg_attribute WHERE attnum > 0 AND attrelid = ANY($3::oid[])),
    (SELECT ${DIGEST} FROM pg_attribute WHERE $3 IS NULL AND attnum > 0 AND attrelid <> ALL(temporary)),
    (SELECT array_agg(r.oid ORDER BY r.oid) FROM pg_roles r
     WHERE CASE WHEN current_setting('is_superuser')::bool THEN r.rolname = session_user
                ELSE pg_has_role(r.oid, 'USAGE') END
       AND NOT r.rolname ^@ 'postern-' AND NOT ${isProvisioned("r", "$2")}),
    current_setting('is_superuser'))::text AS fingerprint
  FROM classes`;

/** The tables whose column names the rules look at. */
export function columnsToWatch(
  catalog: Catalog,
  rules: ImportRules,
): FingerprintScope["columnsOf"] {
  const mappings = rules.mappings.filter(
    (mapping) => mapping.matchesColumn && mapping.matchesDatabase(catalog.database.name),
  );
  const oids = [...catalog.relations.values()]
    .filter((relation) => mappings.some((mapping) => mapping.matchesObject(relation)))
    .map((relation) => relation.oid);
  return oids.length > MAX_LOOKUPS ? null : oids;
}

/** Changes whenever the role's grants may be out of date: its id, the objects, or who may grant. */
export async function readFingerprint(
  connection: AdminConnection,
  { role, marker, columnsOf }: FingerprintScope,
): Promise<string> {
  const row = await connection.row<{ fingerprint: string }>(FINGERPRINT, role, marker, columnsOf);
  return row.fingerprint;
}
