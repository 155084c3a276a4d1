import type { Barred } from "./accounts/barred.js";
import type { Teardowns } from "./accounts/teardowns.js";
import type { AdminServer } from "./admin/server.js";
import { listAccounts } from "./catalog/accounts.js";
import { sweepGrantRoles } from "./grants/retire.js";

/** Clears away what a crash or a failed teardown left on one server. */
export class Reconciler {
  constructor(
    private readonly server: AdminServer,
    private readonly teardowns: Teardowns,
    private readonly unusedRoleTime: number,
    private readonly barred: Barred,
  ) {}

  /** Returns whether every account is as it should be. */
  async run(): Promise<boolean> {
    const { server } = this;
    const accounts = await server.withRoles(undefined, async (connection) =>
      (await connection.isReplica()) ? undefined : listAccounts(connection, server.marker),
    );
    if (accounts === undefined) return true;

    const inUse = accounts.filter(({ isInUse }) => isInUse).map(({ name }) => name);
    for (const account of new Set([...inUse, ...this.teardowns.failed])) {
      const { wasLast, faults } = await server.accountTurns.run(account, () =>
        this.teardowns.run({ account, isBarred: this.barred.has }),
      );
      if (wasLast && faults.length === 0) {
        server.logger.info({ account }, "disabled a leftover account");
      }
    }
    await sweepGrantRoles(server, this.unusedRoleTime);
    return this.teardowns.failed.length === 0;
  }
}
