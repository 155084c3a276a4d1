import type { AuditLog } from "../../audit/log.js";
import type { Actor } from "../../audit/resource-changes.js";
import { MINUTE } from "../../common/duration.js";

const PER_PERSON_AND_MINUTE = 60;

type Person = Partial<Actor>;

/** A full disk stops every session, so a loop of refused calls gets little of it. */
export class RefusalLimit {
  private readonly counts = new Map<string, { who: Person; listed: number; leftOut: number }>();
  private window: NodeJS.Timeout | undefined;

  constructor(private readonly log: AuditLog) {}

  /** Whether this refusal gets an event of its own. If not, it is counted. */
  admit({ user, user_id, user_kind, impersonator, impersonator_id }: Person): boolean {
    this.window ??= setTimeout(() => this.flush(), MINUTE).unref();
    const who = { user, user_id, user_kind, impersonator, impersonator_id };
    const key = JSON.stringify(who);
    const count = this.counts.get(key) ?? { who, listed: 0, leftOut: 0 };
    this.counts.set(key, count);
    // Events queue in memory while the log cannot be written, so that is no time to add many.
    const hasRoom = count.listed < PER_PERSON_AND_MINUTE && this.log.failure() === undefined;
    count[hasRoom ? "listed" : "leftOut"]++;
    return hasRoom;
  }

  /** Ends the minute, with one event for each person who had refusals left out. */
  flush(): void {
    clearTimeout(this.window);
    this.window = undefined;
    for (const { who, leftOut: left_out } of this.counts.values()) {
      if (left_out === 0) continue;
      const error = `${left_out} more calls were refused within a minute`;
      this.log
        .record({ event: "action.refused", ...who, success: false, error, left_out })
        // It stays queued.
        .catch(() => undefined);
    }
    this.counts.clear();
  }
}
