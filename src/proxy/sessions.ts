import { randomBytes } from "node:crypto";
import { PosternError } from "../common/errors.js";
import type { Session } from "./session.js";

export type AccessThrough = "proxy_service" | "webui";

export interface LiveSession {
  readonly sid: string;
  readonly user: string;
  readonly impersonator?: string;
  readonly dbService: string;
  readonly dbName: string;
  readonly dbUser: string;
  readonly accessThrough: AccessThrough;
  readonly remoteAddress: string;
  readonly started: Date;
  readonly statements: number;
}

/** The sessions of this process, from their authorization to their end. */
export class Sessions {
  readonly #bySid = new Map<string, Session>();
  readonly #byCancelKey = new Map<string, Session>();
  readonly #cancelKeys = new Map<Session, string>();
  readonly #counts = new Map<string, number>();

  list(): LiveSession[] {
    return this.all().map((session) => session.describe());
  }

  /** `reason` is shown to the client and recorded. False if there is no such session. */
  end(sid: string, reason: string): boolean {
    const session = this.#bySid.get(sid);
    session?.end(new PosternError("session_ended", reason, "Ask an administrator why."));
    return session !== undefined;
  }

  all(): Session[] {
    return [...this.#bySid.values()];
  }

  countOf(user: string): number {
    return this.#counts.get(user) ?? 0;
  }

  add(session: Session): void {
    this.#bySid.set(session.sid, session);
    this.#counts.set(session.user, this.countOf(session.user) + 1);
  }

  remove(session: Session): void {
    this.#bySid.delete(session.sid);
    this.#byCancelKey.delete(this.#cancelKeys.get(session) ?? "");
    this.#cancelKeys.delete(session);
    const left = this.countOf(session.user) - 1;
    if (left === 0) this.#counts.delete(session.user);
    else this.#counts.set(session.user, left);
  }

  /**
   * The backend's real process id, which clients compare with that in a notification, and a secret
   * of the proxy's own, so that the database's key never leaves it.
   */
  issueCancelKey(session: Session, pid: number): Buffer {
    const key = randomBytes(8);
    key.writeInt32BE(pid);
    const name = key.toString("hex");
    if (this.#byCancelKey.has(name)) return this.issueCancelKey(session, pid);
    this.#byCancelKey.set(name, session);
    this.#cancelKeys.set(session, name);
    return key;
  }

  /** False if the key is of no session here. */
  async cancel(key: Buffer): Promise<boolean> {
    const session = this.#byCancelKey.get(key.toString("hex"));
    await session?.cancel();
    return session !== undefined;
  }
}
