import { DAY } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import type { Identity } from "../policy/identity.js";
import type { Store } from "../store/store.js";

const COLLECTION = "revocations";

/** One login of a user or, with `earlier`, all of theirs up to that time. */
interface Revocation {
  user: string;
  issued: number;
  earlier: boolean;
  until?: number;
}

/**
 * Logins that ended before their time. A login is known by its user and its time of issue, which
 * every certificate that it asks for inherits.
 */
export class Revocations {
  private readonly store: Store;
  private readonly revoked: Map<string, Revocation>;

  private constructor(store: Store, revoked: Map<string, Revocation>) {
    this.store = store;
    this.revoked = revoked;
  }

  static async open(store: Store): Promise<Revocations> {
    const records = await store.list<Revocation>(COLLECTION);
    return new Revocations(store, new Map(records.map(({ key, value }) => [key, value])));
  }

  check({ user, issued }: Identity): void {
    const cutOff = this.revoked.get(`all/${user}`)?.issued ?? 0;
    if (issued.getTime() < cutOff || this.revoked.has(`${issued.getTime()}/${user}`)) {
      throw new PosternError(
        "login_expired",
        "this login was ended by a logout or a password reset",
        "Run `postern login`.",
      );
    }
  }

  revokeLogin({ user, issued, expires }: Identity): Promise<void> {
    // An access request can shorten one certificate of a login whose others last longer.
    const until = expires.getTime() + 30 * DAY;
    const revocation = { user, issued: issued.getTime(), earlier: false, until };
    return this.add(`${issued.getTime()}/${user}`, revocation);
  }

  revokeAllOf(user: string): Promise<void> {
    return this.add(`all/${user}`, { user, issued: Date.now(), earlier: true });
  }

  private async add(key: string, value: Revocation): Promise<void> {
    const expires = value.until === undefined ? undefined : new Date(value.until);
    await this.store.commit([{ collection: COLLECTION, key, value, expires }]);
    for (const [oldKey, { until = Infinity }] of this.revoked) {
      if (until < Date.now()) this.revoked.delete(oldKey);
    }
    this.revoked.set(key, value);
  }
}
