import type { EndOutcome } from "../../audit/session-ends.js";
import type { SessionRecorder } from "../../audit/session-recorder.js";
import { DAY, SECOND } from "../../common/duration.js";
import type { Logger } from "../../common/logger.js";
import type { LiveSession } from "../live-session.js";
import type { Terminator } from "./backends.js";
import { Stopper, TIME_TO_DIE } from "./stopper.js";
import type { Work } from "./work.js";

/** After this, the log says that work may still commit. */
const MOMENT = 2 * SECOND;
const GIVE_UP_AFTER = DAY;

export interface Ending {
  readonly work: Work;
  readonly terminator: Terminator;
  readonly session: LiveSession;
  readonly recorder: SessionRecorder;
  readonly reason: string;
  readonly onOverdue?: () => void;
}

/** Has what sessions left running stopped, and keeps account of those that take their time. */
export class Endings {
  /** The sessions whose end has waited for more than a moment. */
  readonly overdue = new Set<LiveSession>();
  /** Once set, an end that the database does not confirm soon is left to the next start. */
  isStopping = false;

  constructor(private readonly logger: Logger) {}

  /** Never rejects. */
  async confirm(ending: Ending): Promise<EndOutcome> {
    const { work, recorder, reason } = ending;
    const session = { ...ending.session, ending: true };
    const stopper = new Stopper(work, ending.terminator);
    const moment = setTimeout(() => {
      const keys = { error: stopper.obstacle, postgres_pid: work.pid() };
      const message = "the database has not confirmed the end, so work may still commit";
      recorder.event({ event: "db.session.ending", reason, message, ...keys });
      this.logger.warn({ sid: session.sid, ...keys }, message);
      this.overdue.add(session);
      ending.onOverdue?.();
    }, MOMENT);

    const outcome = await stopper.run(() => (this.isStopping ? TIME_TO_DIE : GIVE_UP_AFTER));
    clearTimeout(moment);
    this.overdue.delete(session);
    if (outcome !== "confirmed") work.cut();
    if (outcome !== "late") return outcome;
    return this.isStopping ? "left" : "unconfirmed";
  }
}
