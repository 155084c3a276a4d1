import { PosternError } from "../common/errors.js";
import type { LiveSession } from "./live-session.js";
import type { Session } from "./session.js";

/** The sessions of this process, from their authorization to their end. */
export class Sessions {
  private readonly bySid = new Map<string, Session>();
  private readonly counts = new Map<string, number>();

  /** `ending` holds those that are closed, and wait for the database to confirm it. */
  constructor(private readonly ending: ReadonlySet<LiveSession>) {}

  list(): LiveSession[] {
    return [...this.ending, ...this.all().map((session) => session.describe())];
  }

  /** `reason` is shown to the client and recorded. False if there is no such session. */
  end(sid: string, reason: string): boolean {
    const session = this.bySid.get(sid);
    session?.end(new PosternError("session_ended", reason, "Ask an administrator why."));
    return session !== undefined;
  }

  all(): Session[] {
    return [...this.bySid.values()];
  }

  countOf(user: string): number {
    return this.counts.get(user) ?? 0;
  }

  /** Lists the session for as long as it lasts. */
  run(session: Session): Promise<void> {
    this.bySid.set(session.sid, session);
    this.counts.set(session.user, this.countOf(session.user) + 1);
    return session.run(() => this.remove(session));
  }

  private remove(session: Session): void {
    this.bySid.delete(session.sid);
    const left = this.countOf(session.user) - 1;
    if (left === 0) this.counts.delete(session.user);
    else this.counts.set(session.user, left);
  }
}
