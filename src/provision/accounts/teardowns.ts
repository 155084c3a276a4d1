import { randomUUID } from "node:crypto";
import type { AuditLog } from "../../audit/log.js";
import type { SessionRecorder } from "../../audit/session-recorder.js";
import type { AdminServer } from "../admin/server.js";
import { describeFaults } from "./remnants.js";
import { settleAccount, type Settlement, type Settling } from "./settle.js";

/** An account keeps something that postern could not take back. */
export interface AccountAlert {
  readonly service: string;
  readonly account: string;
  readonly user: string;
  /** With the SQL that mends it. */
  readonly fault: string;
}

/** Settles the accounts of one server, and tells what came of it. */
export class Teardowns {
  /** By account. A fault that stays is told once. */
  private readonly faults = new Map<string, string>();

  constructor(
    private readonly server: AdminServer,
    private readonly audit: AuditLog,
    private readonly alert?: (alert: AccountAlert) => void,
  ) {}

  /** The accounts whose last teardown failed. */
  get failed(): string[] {
    return [...this.faults.keys()];
  }

  /** An account is enabled anew only when nothing is left of its last use. */
  noteEnabled(account: string): void {
    this.faults.delete(account);
  }

  /** Call it in the account's turn. Without a session's `recorder`, it records apart. Never rejects. */
  async run(settling: Settling, recorder?: SessionRecorder): Promise<Settlement> {
    const { service, database } = this.server;
    const recorderFor = ({ user, personId }: Settlement): SessionRecorder =>
      (recorder ??= this.audit.session({
        sid: randomUUID(),
        user,
        user_id: personId,
        db_service: service,
        db_uri: database.spec.uri,
        db_name: "",
        db_user: settling.account,
      }));
    const settlement = await settleAccount(this.server, settling, (soFar, revoked) =>
      recorderFor(soFar).event({
        event: "db.session.user.revoke",
        username: soFar.account,
        revoked,
      }),
    );
    const { account, user, wasLast, wasDropped, faults } = settlement;
    const fault = faults.length === 0 ? undefined : describeFaults(faults);
    const isNews = fault === undefined ? wasLast : fault !== this.faults.get(account);
    if (fault === undefined) this.faults.delete(account);
    else this.faults.set(account, fault);
    if (!isNews) return settlement;

    recorderFor(settlement).event({
      event: "db.session.user.deactivate",
      username: account,
      delete: wasDropped,
      success: fault === undefined,
      error: fault,
    });
    if (fault !== undefined) {
      this.server.logger.warn(
        { account, fault },
        "an account's teardown failed, and will be retried",
      );
      this.alert?.({ service, account, user, fault });
    }
    return settlement;
  }
}
