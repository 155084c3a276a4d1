import { groupBy } from "../../common/group-by.js";
import { nameSome } from "../../common/name-some.js";
import { attemptAs } from "../admin/acting.js";
import type { AdminConnection } from "../admin/connection.js";
import type { AdminServer } from "../admin/server.js";
import { readStandings } from "../catalog/accounts.js";
import { readDirectGrants } from "./direct-grants.js";

/**
 * Takes from a shared role what the admin user's own REVOKE does not reach: default privileges, and
 * grants on what a person's account owns. Returns whether it found any.
 */
export function revokeStrays(
  server: AdminServer,
  dbName: string,
  roleOid: number,
): Promise<boolean> {
  const revoke = async (connection: AdminConnection): Promise<boolean> => {
    const { oid } = await connection.row<{ oid: number }>(
      "SELECT oid FROM pg_database WHERE datname = current_database()",
    );
    // A policy that names the role can only be a DBA's doing, and grants nothing by itself.
    const grants = (await readDirectGrants(connection, roleOid, { oid, dbName })).filter(
      ({ restore }) => restore,
    );
    const grantors = await readStandings(
      connection,
      [...new Set(grants.flatMap(({ by }) => by ?? []))],
      server.marker,
    );
    const strays = grants.filter(
      ({ isDefault, by = "" }) => isDefault === true || grantors.get(by)?.isProvisioned,
    );
    await connection.run("SET LOCAL lock_timeout = '500ms'");
    for (const [by, group] of groupBy(strays, (each) => each.by)) {
      const err = await attemptAs(
        connection,
        by,
        group.map(({ sql }) => sql),
      );
      const rights = nameSome(
        group.map(({ what }) => what),
        10,
      );
      server.logger.warn(
        { err, db_name: dbName, grantor: by, rights },
        "revoking from a shared role what postern did not give",
      );
    }
    return strays.length > 0;
  };
  return server.inDatabase(dbName, (connection) =>
    connection.transaction("BEGIN", () => revoke(connection)),
  );
}
