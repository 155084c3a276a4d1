import { setMaxListeners } from "node:events";
import { formatDuration, MINUTE, parseDuration, SECOND } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import { Recent } from "../common/recent.js";
import type { Identity } from "../policy/identity.js";
import type { ResourceView } from "../resources/view.js";
import type { Store } from "../store/store.js";
import { reviveIdentity, type StoredIdentity } from "./claims.js";
import { digestOf, newToken } from "./tokens.js";

export const WEB_SESSIONS = "web_sessions";
const MAX_PER_USER = 100;

/** A browser's login. */
export class WebSession {
  private readonly controller = new AbortController();
  /** Aborts at logout, expiry or the idle limit. Its `reason` is a PosternError. */
  readonly ended = this.controller.signal;
  /** The `lastActive` that the store has. */
  savedActive: number;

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

  abort(reason: PosternError): void {
    this.controller.abort(reason);
  }
}

export function loginEnded(message: string): PosternError {
  return new PosternError("login_expired", message, "Log in again.");
}

/** The web sessions, in memory and in the store, so that they outlast a restart. */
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
    const records = await store.list<{ identity: StoredIdentity; lastActive: number }>(
      WEB_SESSIONS,
    );
    const opened = new WebSessions(store, resources, logger);
    for (const { key, value } of records) {
      opened.sessions.set(
        key,
        new WebSession(key, reviveIdentity(value.identity), value.lastActive),
      );
    }
    return opened;
  }

  async create(identity: Identity): Promise<{ token: string; session: WebSession }> {
    const others = this.of(identity.user).sort((a, b) => b.lastActive - a.lastActive);
    for (const stale of others.slice(MAX_PER_USER - 1)) {
      await this.end(stale, loginEnded(`a user can have ${MAX_PER_USER} web sessions`));
    }
    const token = newToken();
    const session = new WebSession(digestOf(token), identity, Date.now());
    await this.save(session);
    this.sessions.set(session.key, session);
    return { token, session };
  }

  find(token: string): WebSession {
    const key = digestOf(token);
    const session = this.sessions.get(key);
    if (session === undefined)
      throw this.lapses.get(key) ?? loginEnded("the web session has ended");
    const lapse = this.lapseOf(session);
    if (lapse !== undefined) throw lapse;
    return session;
  }

  async setIdentity(session: WebSession, identity: Identity): Promise<void> {
    session.identity = identity;
    await this.save(session);
  }

  async end(session: WebSession, reason: PosternError): Promise<void> {
    this.sessions.delete(session.key);
    session.abort(reason);
    await this.store.commit([{ collection: WEB_SESSIONS, key: session.key, value: undefined }]);
  }

  async endAllOf(user: string, reason: PosternError): Promise<void> {
    await Promise.all(this.of(user).map((session) => this.end(session, reason)));
  }

  close(): void {
    clearInterval(this.timer);
  }

  private of(user: string): WebSession[] {
    return [...this.sessions.values()].filter(({ identity }) => identity.user === user);
  }

  private lapseOf({ identity, lastActive }: WebSession): PosternError | undefined {
    if (identity.expires.getTime() <= Date.now()) return loginEnded("your login has expired");
    const { spec } = this.resources.setting("cluster_networking_config");
    const limit = parseDuration(spec.web_idle_timeout);
    if (limit === 0 || Date.now() - lastActive < limit) return undefined;
    return loginEnded(`you were logged out after ${formatDuration(limit)} without activity`);
  }

  private sweep(): void {
    for (const session of this.sessions.values()) {
      const lapse = this.lapseOf(session);
      if (lapse === undefined && session.lastActive - session.savedActive < MINUTE) continue;
      if (lapse) this.lapses.set(session.key, lapse);
      (lapse ? this.end(session, lapse) : this.save(session)).catch((error: unknown) => {
        this.logger.warn({ err: error }, "cannot store a web session");
      });
    }
  }

  private async save(session: WebSession): Promise<void> {
    if (session.ended.aborted) return;
    const { key, identity, lastActive } = session;
    session.savedActive = lastActive;
    const value = { identity, lastActive };
    await this.store.commit([{ collection: WEB_SESSIONS, key, value, expires: identity.expires }]);
  }
}
