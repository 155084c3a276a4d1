import type { AdminConnection } from "../admin/connection.js";
import { isProvisioned } from "../admin/roles.js";
import { FIRST_USER_OID } from "./queries.js";

// Every change to a catalog row gives it a new xmin. Statistics are written in place, and do not.
const DIGEST = "hash_array_extended(array_agg(xmin), 0)";

const FINGERPRINT = `
  WITH classes AS (
    SELECT hash_array_extended(array_agg(xmin) FILTER (WHERE relpersistence <> 't'), 0) AS digest,
      coalesce(array_agg(oid) FILTER (WHERE relpersistence = 't'), '{}') AS temporary
    FROM pg_class WHERE relkind NOT IN ('i', 't') OR relpersistence = 't')
  SELECT json_build_array(
    (SELECT oid FROM pg_roles WHERE rolname = $1),
    classes.digest,
    (SELECT ${DIGEST} FROM pg_database),
    (SELECT ${DIGEST} FROM pg_namespace WHERE nspname !~ '^pg_'),
    (SELECT ${DIGEST} FROM pg_inherits),
    (SELECT ${DIGEST} FROM pg_proc WHERE oid >= ${FIRST_USER_OID}),
    (SELECT ${DIGEST} FROM pg_rewrite WHERE ev_class <> ALL(temporary)),
    (SELECT ${DIGEST} FROM pg_attrdef WHERE adrelid <> ALL(temporary)),
    (SELECT ${DIGEST} FROM pg_attribute WHERE $3 AND attnum > 0 AND attrelid <> ALL(temporary)),
    (SELECT array_agg(r.oid ORDER BY r.oid) FROM pg_roles r
     WHERE CASE WHEN current_setting('is_superuser')::bool THEN r.rolname = session_user
                ELSE pg_has_role(r.oid, 'USAGE') END
       AND r.rolname !~ '^postern-' AND NOT ${isProvisioned("r", "$2")}),
    current_setting('is_superuser'))::text AS fingerprint
  FROM classes`;

/** Changes whenever the role's grants may be out of date: its id, the objects, or who may grant. */
export async function readFingerprint(
  connection: AdminConnection,
  of: { role: string; marker: string; withColumns: boolean },
): Promise<string> {
  const row = await connection.row<{ fingerprint: string }>(
    FINGERPRINT,
    of.role,
    of.marker,
    of.withColumns,
  );
  return row.fingerprint;
}
