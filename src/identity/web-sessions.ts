import { setMaxListeners } from "node:events";
import { isDeepStrictEqual } from "node:util";
import { formatDuration, MINUTE, parseDuration, SECOND } from "../common/duration.js";
import { codeOf, PosternError } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import { Recent } from "../common/recent.js";
import type { Identity } from "../policy/identity.js";
import type { ResourceView } from "../resources/view.js";
import type { Store, StoredRecord } from "../store/store.js";
import { transact, type Transaction } from "../store/transaction.js";
import { reviveIdentity, type StoredIdentity } from "./claims.js";
import { digestOf, newToken } from "./tokens.js";

export const WEB_SESSIONS = "web_sessions";
const MAX_PER_USER = 100;

interface Stored {
  identity: StoredIdentity;
  lastActive: number;
}

/** A browser's login. */
export class WebSession {
  private readonly controller = new AbortController();
  /** Aborts at logout, expiry or the idle limit. Its `reason` is a PosternError. */
  readonly ended = this.controller.signal;
  /** The `lastActive` that the store has. */
  savedActive: number;
  /** A shared store tells of a removal before its commit returns, and does not say why. */
  endingFor: PosternError | undefined;
  private readonly watchers = new Set<() => void>();

  constructor(
    readonly key: string,
    public identity: Identity,
    public lastActive: number,
  ) {
    this.savedActive = lastActive;
    setMaxListeners(0, this.ended);
  }

  /** Only the session's own pages can read it, and it does not reveal the cookie. */
  get csrfToken(): string {
    return digestOf(`csrf ${this.key}`);
  }

  /** Notes that the person did something, which puts off `web_idle_timeout`. */
  touch(): void {
    this.lastActive = Date.now();
  }

  /** Calls back when it ends, or takes up or drops a request. The result takes that off again. */
  watch(watcher: () => void): () => void {
    this.watchers.add(watcher);
    return () => void this.watchers.delete(watcher);
  }

  become(identity: Identity): void {
    const isSame = isDeepStrictEqual(identity.accessRequests, this.identity.accessRequests);
    this.identity = identity;
    if (!isSame) for (const watcher of this.watchers) watcher();
  }

  abort(reason: PosternError): void {
    this.controller.abort(reason);
    for (const watcher of this.watchers) watcher();
  }
}

export function loginEnded(message: string): PosternError {
  return new PosternError("login_expired", message, "Log in again.");
}

/** The web sessions, in memory and in the store, so that they outlast a restart and hold on every server. */
export class WebSessions {
  private readonly sessions = new Map<string, WebSession>();
  /** So that a browser which comes back is told why it must log in again. */
  private readonly lapses = new Recent<string, PosternError>(10_000);
  private readonly timer = setInterval(() => this.sweep(), SECOND).unref();

  private constructor(
    private readonly store: Store,
    private readonly resources: ResourceView,
    private readonly logger: Logger,
  ) {}

  static async open(store: Store, resources: ResourceView, logger: Logger): Promise<WebSessions> {
    const opened = new WebSessions(store, resources, logger);
    await store.follow<Stored>(WEB_SESSIONS, (records, key) => opened.takeIn(records, key));
    return opened;
  }

  async create(identity: Identity): Promise<{ token: string; session: WebSession }> {
    const others = this.of(identity.user).sort((a, b) => b.lastActive - a.lastActive);
    const token = newToken();
    const key = digestOf(token);
    const value = { identity, lastActive: Date.now() };
    await transact(this.store, (transaction) => {
      for (const stale of others.slice(MAX_PER_USER - 1)) {
        this.end(transaction, stale, loginEnded(`a user can have ${MAX_PER_USER} web sessions`));
      }
      transaction.write([{ collection: WEB_SESSIONS, key, value, expires: identity.expires }]);
    });
    const session = this.sessions.get(key) ?? new WebSession(key, identity, value.lastActive);
    this.sessions.set(key, session);
    return { token, session };
  }

  find(token: string): WebSession {
    const key = digestOf(token);
    const session = this.sessions.get(key);
    if (session === undefined)
      throw this.lapses.get(key) ?? loginEnded("the web session has ended");
    const lapse = this.lapseOf(session);
    if (lapse !== undefined) throw lapse;
    session.ended.throwIfAborted();
    return session;
  }

  /** Gives the identity that it replaces. */
  async setIdentity(
    transaction: Transaction,
    session: WebSession,
    identity: Identity,
  ): Promise<Identity> {
    const before = await this.save(transaction, session, identity);
    if (before === undefined) throw loginEnded("the web session has ended");
    transaction.afterCommit(() => session.become(identity));
    return before;
  }

  end(transaction: Transaction, session: WebSession, reason: PosternError): void {
    const { key } = session;
    session.endingFor = reason;
    transaction.write([{ collection: WEB_SESSIONS, key, value: undefined }]);
    transaction.afterCommit(() => {
      session.abort(reason);
      this.sessions.delete(key);
    });
  }

  endAllOf(transaction: Transaction, user: string, reason: PosternError): void {
    for (const session of this.of(user)) this.end(transaction, session, reason);
  }

  close(): void {
    clearInterval(this.timer);
  }

  private of(user: string): WebSession[] {
    return [...this.sessions.values()].filter(({ identity }) => identity.user === user);
  }

  private get idleLimit(): number {
    return parseDuration(this.resources.setting("cluster_networking_config").spec.web_idle_timeout);
  }

  private takeIn(records: readonly StoredRecord<Stored>[], only: string | undefined): void {
    const gone = new Set(only === undefined ? this.sessions.keys() : [only]);
    for (const { key, value } of records) {
      gone.delete(key);
      const identity = reviveIdentity(value.identity);
      const session = this.sessions.get(key) ?? new WebSession(key, identity, value.lastActive);
      session.become(identity);
      session.savedActive = value.lastActive;
      session.lastActive = Math.max(session.lastActive, value.lastActive);
      this.sessions.set(key, session);
    }
    for (const key of gone) {
      const session = this.sessions.get(key);
      session?.abort(
        session.endingFor ?? this.lapseOf(session) ?? loginEnded("the web session has ended"),
      );
      this.sessions.delete(key);
    }
  }

  private lapseOf({ identity, lastActive }: WebSession): PosternError | undefined {
    if (identity.expires.getTime() <= Date.now()) return loginEnded("your login has expired");
    const limit = this.idleLimit;
    if (limit === 0 || Date.now() - lastActive < limit) return undefined;
    return loginEnded(`you were logged out after ${formatDuration(limit)} without activity`);
  }

  private sweep(): void {
    // Another server must hear of the activity before it would take the session for idle.
    const saveAfter = Math.min(MINUTE, this.idleLimit / 2 || MINUTE);
    for (const session of this.sessions.values()) {
      const lapse = this.lapseOf(session);
      const { lastActive, savedActive } = session;
      const isDue = lastActive > savedActive && Date.now() - savedActive >= saveAfter;
      if (lapse === undefined && !isDue) continue;
      const saving = lapse
        ? this.dropLapsed(session, lapse)
        : transact(this.store, (transaction) => this.save(transaction, session));
      saving.catch((error: unknown) => {
        // The outage is in the log already.
        if (codeOf(error) === "store_unavailable") return;
        this.logger.warn({ err: error }, "cannot store a web session");
      });
    }
  }

  private dropLapsed(session: WebSession, lapse: PosternError): Promise<void> {
    this.lapses.set(session.key, lapse);
    this.sessions.delete(session.key);
    session.abort(lapse);
    return this.store.commit([{ collection: WEB_SESSIONS, key: session.key, value: undefined }]);
  }

  /** Never brings back a session that has ended, nor undoes what another server stored. */
  private async save(
    { write }: Transaction,
    session: WebSession,
    newIdentity?: Identity,
  ): Promise<Identity | undefined> {
    const { key } = session;
    session.savedActive = session.lastActive;
    const stored = await this.store.get<Stored>(WEB_SESSIONS, key);
    if (stored === undefined || session.ended.aborted) return undefined;
    const before = reviveIdentity(stored.value.identity);
    const identity = newIdentity ?? before;
    const value = { identity, lastActive: Math.max(session.lastActive, stored.value.lastActive) };
    const { expires } = identity;
    write([{ collection: WEB_SESSIONS, key, value, expires, ifRevision: stored.revision }]);
    return before;
  }
}
