import { DAY } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import { Listeners } from "../common/listeners.js";
import type { Logger } from "../common/logger.js";
import type { Identity } from "../policy/identity.js";
import type { Store } from "../store/store.js";
import type { Transaction } from "../store/transaction.js";

export const REVOCATIONS = "revocations";

/** Under `TIME/USER`, one login. Under `all/USER`, every login of theirs before `issued`. */
interface Revocation {
  issued: number;
  until?: number;
  /** Told to the sessions that it ends. A logout has none. */
  reason?: string;
}

/**
 * Logins that ended before their time. A login is known by its user and its time of issue, which
 * every certificate that it asks for inherits.
 */
export class Revocations {
  private readonly revoked = new Map<string, Revocation>();
  private readonly listeners: Listeners<[key: string, reason: string]>;

  private constructor(logger: Logger) {
    this.listeners = new Listeners("the end of a user's logins", logger);
  }

  static async open(store: Store, logger: Logger): Promise<Revocations> {
    const revocations = new Revocations(logger);
    await store.follow<Revocation>(REVOCATIONS, (records) => revocations.takeIn(records));
    return revocations;
  }

  /** Calls back when this login is revoked, on whichever server. The result takes that off again. */
  watch(
    { user, issued, impersonator = user }: Identity,
    end: (reason: string) => void,
  ): () => void {
    const keys = [`all/${user}`, `all/${impersonator}`, `${issued.getTime()}/${user}`];
    return this.listeners.add((key, reason) => keys.includes(key) && end(reason));
  }

  check({ user, issued, impersonator = user }: Identity): void {
    // Whoever had the old password may have signed for someone else with it.
    const cutOff = Math.max(
      ...[user, impersonator].map((name) => this.revoked.get(`all/${name}`)?.issued ?? 0),
    );
    if (issued.getTime() < cutOff || this.revoked.has(`${issued.getTime()}/${user}`)) {
      throw new PosternError(
        "login_expired",
        "this login was ended by a logout, a password reset or an MFA reset",
        "Run `postern login`.",
      );
    }
  }

  revokeLogin(transaction: Transaction, { user, issued, expires }: Identity): void {
    // The certificate that logs out may be a short one, of a login whose others last longer.
    const until = expires.getTime() + 30 * DAY;
    this.add(transaction, `${issued.getTime()}/${user}`, { issued: issued.getTime(), until });
  }

  revokeAllOf(transaction: Transaction, user: string, reason: string): void {
    this.add(transaction, `all/${user}`, { issued: Date.now(), reason });
  }

  private add(transaction: Transaction, key: string, value: Revocation): void {
    const expires = value.until === undefined ? undefined : new Date(value.until);
    transaction.write([{ collection: REVOCATIONS, key, value, expires }]);
    transaction.afterCommit(() => this.takeIn([{ key, value }]));
  }

  private takeIn(records: readonly { key: string; value: Revocation }[]): void {
    for (const [oldKey, { until = Infinity }] of this.revoked) {
      if (until < Date.now()) this.revoked.delete(oldKey);
    }
    for (const { key, value } of records) {
      if (this.revoked.get(key)?.issued === value.issued) continue;
      this.revoked.set(key, value);
      void this.listeners.tell(key, value.reason ?? "you logged out");
    }
  }
}
