import type pg from "pg";
import { SECOND } from "../../common/duration.js";
import { messageOf } from "../../common/errors.js";
import { printable } from "../../common/printable.js";
import { quoteName } from "../admin/roles.js";
import type { AdminServer } from "../admin/server.js";
import type { Finding } from "./findings.js";

/** A pooler may have no backend to lend. */
const TIME_LIMIT = 5 * SECOND;

/** Those who may not end a backend, of this session's user and the role that `$1` names. */
const UNABLE_TO_END = `
  SELECT wanted.name, pg_catalog.current_database() AS "dbName",
    pg_catalog.oidvectortypes(p.proargtypes) AS arguments
  FROM pg_catalog.pg_proc p, (VALUES (session_user), ($1::name)) wanted(name)
    JOIN pg_catalog.pg_roles r ON r.rolname = wanted.name
  WHERE p.proname = 'pg_terminate_backend' AND p.pronamespace = 'pg_catalog'::regnamespace
    AND NOT pg_catalog.has_function_privilege(r.oid, p.oid, 'EXECUTE')`;

interface Unable {
  readonly name: string;
  readonly dbName: string;
  readonly arguments: string;
}

function cannotEnd({ name, dbName, arguments: types }: Unable): Finding {
  const place = printable(quoteName(dbName));
  return {
    check: "rights",
    status: "warning",
    message: `in the database ${place}, ${quoteName(name)} may not run pg_terminate_backend, so work can commit after its session is ended`,
    fix: `-- In the database ${place}:\nGRANT EXECUTE ON FUNCTION pg_catalog.pg_terminate_backend(${types}) TO ${quoteName(name)};`,
  };
}

/** The admin user becomes an account to end its backends, so the marker role needs the right too. */
export async function checkEnding(
  server: AdminServer,
  dbName: string | undefined,
): Promise<Finding[]> {
  const unable = await server.withRoles(dbName, (each) =>
    each.rows<Unable>(UNABLE_TO_END, server.marker),
  );
  return unable.map(cannotEnd);
}

/** For a shared account, on a connection of its own. Never rejects. */
export async function checkEndingOn(client: pg.Client, account: string): Promise<Finding[]> {
  const query = { text: UNABLE_TO_END, values: [null], query_timeout: TIME_LIMIT };
  try {
    return (await client.query<Unable>(query)).rows.map(cannotEnd);
  } catch (error) {
    const message = `cannot find out whether ${quoteName(account)} may run pg_terminate_backend: ${messageOf(error)}`;
    return [{ check: "rights", status: "warning", message }];
  }
}
