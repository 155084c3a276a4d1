import { setTimeout as sleep } from "node:timers/promises";
import { formatDuration, MINUTE } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import { accountStart, isAbout } from "../resources/accounts.js";
import type { User } from "../resources/kinds.js";
import type { ResourceView } from "../resources/view.js";
import type { Store, StoredRecord, Write } from "../store/store.js";
import type { Transaction } from "../store/transaction.js";
import { hashPassword, passwordMatches, type PasswordHash } from "./password-hash.js";
import { digestOf, newToken } from "./tokens.js";

const CREDENTIALS = "credentials";
const INVITATIONS = "invitations";
const FAILURES = "login_failures";
const MAX_FAILURES = 5;
const LOCK_OUT = 20 * MINUTE;

/** A user has a password, or an invitation to choose one. */
interface Credential {
  /** Ties it to this user, and not to a later one of the same name. */
  userCreated: number;
  hash?: PasswordHash;
  invitation?: { digest: string; expires: number };
}

interface Failures {
  count: number;
  until: number;
}

export type PasswordState = "set" | "invited" | "locked" | "none";

/** Local users' passwords and invitations, and the lock-out after failed logins. */
export class Passwords {
  constructor(
    private readonly store: Store,
    private readonly resources: ResourceView,
  ) {}

  /**
   * Throws unless the password is that user's. A name that is no user's is treated alike, lock-out
   * and time taken included. Attempts on one name take turns, so none can outrun the count, and
   * `andThen` is part of the turn, so that no reset comes between a check and the login that it allows.
   */
  verify<Result>(
    name: string,
    password: string,
    andThen: (user: User) => Result | Promise<Result>,
  ): Promise<Result> {
    return this.store.exclusively(turnOf(name), async () =>
      andThen(await this.attempt(name, password)),
    );
  }

  /** Keeps the user's logins by password waiting until the transaction is over. */
  async hold(transaction: Transaction, name: string): Promise<void> {
    await transaction.hold(turnOf(name));
    // Logins are revoked by their time in milliseconds, and one may have just had its turn.
    await sleep(2);
  }

  /** Replaces the password or invitation, and lifts a lock-out. */
  set(transaction: Transaction, user: User, hash: PasswordHash): void {
    transaction.write(replacing(user, { hash }));
  }

  /** Takes the password away, and gives the token with which a new one can be chosen once. */
  invite(transaction: Transaction, user: User, expires: Date): string {
    const token = newToken();
    const digest = digestOf(token);
    transaction.write([
      ...replacing(user, { invitation: { digest, expires: expires.getTime() } }),
      { collection: INVITATIONS, key: digest, value: user.metadata.name, expires },
    ]);
    return token;
  }

  remove(transaction: Transaction, name: string): void {
    transaction.write([{ collection: CREDENTIALS, key: name, value: undefined }]);
  }

  async invitation(token: string): Promise<{ user: User; expires: Date; revision: string }> {
    const digest = digestOf(token);
    const name = (await this.store.get<string>(INVITATIONS, digest))?.value ?? "";
    const user = this.resources.get("user", name);
    const record = await this.credentialOf(user);
    if (user === undefined || record?.value.invitation?.digest !== digest) throw noInvitation();
    return { user, expires: new Date(record.value.invitation.expires), revision: record.revision };
  }

  async accept(
    transaction: Transaction,
    token: string,
    password: string,
  ): Promise<{ user: User; expires: Date }> {
    const { user, expires, revision } = await this.invitation(token);
    transaction.write(replacing(user, { hash: await hashPassword(password) }, revision));
    return { user, expires };
  }

  async stateOf(user: User): Promise<PasswordState> {
    const { hash, invitation } = (await this.credentialOf(user))?.value ?? {};
    if (hash === undefined) return (invitation?.expires ?? 0) > Date.now() ? "invited" : "none";
    return (await this.failuresOf(user.metadata.name)).count >= MAX_FAILURES ? "locked" : "set";
  }

  /** Deletes the credentials of users that are gone. They open nothing, but need not be kept. */
  async prune(): Promise<void> {
    const orphans = (await this.store.list<Credential>(CREDENTIALS))
      .filter(({ key }) => this.resources.get("user", key) === undefined)
      .map(({ key, revision }) => ({
        collection: CREDENTIALS,
        key,
        value: undefined,
        ifRevision: revision,
      }));
    if (orphans.length > 0) await this.store.commit(orphans);
  }

  private async attempt(name: string, password: string): Promise<User> {
    const failures = await this.failuresOf(name);
    if (failures.count >= MAX_FAILURES) {
      const wait = formatDuration(Math.ceil((failures.until - Date.now()) / MINUTE) * MINUTE);
      throw new PosternError(
        "locked",
        `password login is locked for this name after ${MAX_FAILURES} failed attempts`,
        `Try again in ${wait}, or ask an administrator to run \`postern users reset\`.`,
      );
    }
    const user = this.resources.get("user", name);
    const credential = await this.credentialOf(user);
    const matches = await passwordMatches(password, credential?.value.hash);
    // A reset or a removal may have come while the hash was worked out.
    const current = await this.credentialOf(this.resources.get("user", name));
    if (matches && user !== undefined && current?.revision === credential?.revision) {
      if (failures.count > 0) await this.store.commit([clearFailures(name)]);
      return user;
    }
    const value: Failures = { count: failures.count + 1, until: Date.now() + LOCK_OUT };
    await this.store.commit([{ ...clearFailures(name), value, expires: new Date(value.until) }]);
    throw new PosternError(
      "not_authenticated",
      "the user name or the password is wrong",
      "Check both and try again. An administrator can reset a forgotten password.",
    );
  }

  private async failuresOf(name: string): Promise<Failures> {
    return (
      (await this.store.get<Failures>(FAILURES, digestOf(name)))?.value ?? { count: 0, until: 0 }
    );
  }

  private async credentialOf(
    user: User | undefined,
  ): Promise<StoredRecord<Credential> | undefined> {
    if (user === undefined) return undefined;
    const record = await this.store.get<Credential>(CREDENTIALS, user.metadata.name);
    return record && isAbout(user, { since: record.value.userCreated }) ? record : undefined;
  }
}

function turnOf(name: string): string {
  return `login ${digestOf(name)}`;
}

function replacing(
  user: User,
  secret: Omit<Credential, "userCreated">,
  ifRevision?: string,
): Write[] {
  const key = user.metadata.name;
  const value: Credential = { userCreated: accountStart(user), ...secret };
  return [{ collection: CREDENTIALS, key, value, ifRevision }, clearFailures(key)];
}

/** Keyed by digest, since people do type their password where the name goes. */
function clearFailures(name: string): Write {
  return { collection: FAILURES, key: digestOf(name), value: undefined };
}

function noInvitation(): PosternError {
  return new PosternError(
    "not_found",
    "this invitation has expired, has been used, or never existed",
    "Ask an administrator for a new one: `postern users reset NAME`.",
  );
}
