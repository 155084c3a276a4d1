import { randomUUID } from "node:crypto";
import type { AuditLog } from "../audit/log.js";
import { recordSettlement, settleAccount } from "./accounts/settle.js";
import type { AdminServer } from "./admin/server.js";
import { listAccountsInUse } from "./catalog/accounts.js";
import { sweepGrantRoles } from "./grants/retire.js";

/** Clears away what a crash or a failed teardown left on one server. */
export class Reconciler {
  /** A fault that stays is recorded once. */
  private faults = new Map<string, string>();

  constructor(
    private readonly server: AdminServer,
    private readonly audit: AuditLog,
    private readonly unusedRoleTime: number,
  ) {}

  /** Returns whether every account is as it should be. */
  async run(): Promise<boolean> {
    const { server } = this;
    const accounts = await server.withRoles(undefined, async (connection) => {
      const { isReplica } = await connection.row<{ isReplica: boolean }>(
        `SELECT pg_is_in_recovery() AS "isReplica"`,
      );
      return isReplica ? undefined : listAccountsInUse(connection, server.marker);
    });
    if (accounts === undefined) return true;

    const faults = new Map<string, string>();
    for (const account of accounts) {
      const settlement = await server.accountTurns.run(account, () =>
        settleAccount(server, account),
      );
      const fault = settlement.faults.join("; ");
      if (fault !== "") faults.set(account, fault);
      if (fault === "" ? !settlement.wasLast : fault === this.faults.get(account)) continue;

      if (fault === "") server.logger.info({ account }, "disabled a leftover account");
      else server.logger.warn({ account, fault }, "cannot disable a leftover account");
      const recorder = this.audit.session({
        sid: randomUUID(),
        user: settlement.user,
        db_service: server.service,
        db_uri: server.database.spec.uri,
        db_name: "",
        db_user: account,
      });
      recordSettlement(recorder, account, settlement);
    }
    this.faults = faults;
    await sweepGrantRoles(server, this.unusedRoleTime);
    return faults.size === 0;
  }
}
