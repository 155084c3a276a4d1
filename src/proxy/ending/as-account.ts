import { quoteName } from "../../provision/admin/roles.js";
import type { Provisioner } from "../../provision/provisioner.js";
import type { Database } from "../../resources/kinds.js";
import type { Aside } from "./backends.js";

/**
 * For a provisioned account, the admin user's session that holds the leases: it is open for as long
 * as anyone is connected. Anyone may see and end their own backends, so it becomes the account.
 */
export function asAccount(
  provisioner: Provisioner,
  { database, dbName, dbUser }: { database: Database; dbName: string; dbUser: string },
): Aside {
  return (work) =>
    provisioner.asAdmin(database, (server) =>
      server.leases.ask(dbName, (connection) =>
        connection.transaction("BEGIN; SET LOCAL client_encoding = 'SQL_ASCII'", async () => {
          // Whoever holds a lock on the role may be waiting for a lease.
          await connection.run("SAVEPOINT become", "SET LOCAL lock_timeout = '200ms'");
          const options = connection.hasMembershipOptions ? " WITH SET TRUE" : "";
          await connection.attempt(
            `GRANT ${quoteName(dbUser)} TO SESSION_USER${options}`,
            `SET LOCAL ROLE ${quoteName(dbUser)}`,
          );
          const result = await work({ account: dbUser, rows: connection.rows.bind(connection) });
          await connection.run("ROLLBACK TO become");
          return result;
        }),
      ),
    );
}
