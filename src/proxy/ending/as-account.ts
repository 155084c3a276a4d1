import { quoteName } from "../../provision/admin/roles.js";
import type { Provisioner } from "../../provision/provisioner.js";
import { Backends, type Aside, type Terminator } from "./backends.js";
import type { Place } from "./ready-connections.js";

/** The backends of provisioned accounts. Those of one server share one connection. */
export class ProvisionedBackends {
  private readonly servers = new Map<string, Backends>();

  constructor(private readonly provisioner: Provisioner) {}

  of(place: Place): Terminator {
    const key = `${place.database.metadata.name} ${place.database.spec.uri}`;
    const backends = this.servers.get(key) ?? new Backends();
    this.servers.set(key, backends);
    return backends.of(place.dbUser, asAccount(this.provisioner, place));
  }
}

/**
 * For a provisioned account, the admin user's session that holds the leases: it is open for as long
 * as anyone is connected. Anyone may see and end their own backends, so it becomes the account.
 */
function asAccount(provisioner: Provisioner, { database, dbName, dbUser }: Place): Aside {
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
