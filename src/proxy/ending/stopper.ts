import { setTimeout as sleep } from "node:timers/promises";
import { pauseAfter } from "../../common/back-off.js";
import { SECOND } from "../../common/duration.js";
import { sqlstateOf } from "../../provision/admin/failures.js";
import type { Backends, Finding } from "./backends.js";
import type { Work } from "./work.js";

/** A cancel is the second choice, since a statement can catch it and go on to commit. */
const TIME_TO_SIGNAL = 400;
/** A question that takes longer is waiting for a slot. */
const TIME_TO_ANSWER = 2 * SECOND;
export const TIME_TO_DIE = 5 * SECOND;
const LONGEST_PAUSE = 2 * SECOND;
const RUNS_A_BLOCK = /\b(do|call)\b/i;
const TEXT_LOOKED_AT = 64 * 1024;

/** `absent`: not found, while the session's connection was still open. */
type Answer = Finding | "absent" | "failed";

/** Tries each way there is to stop one session's work. */
export class Stopper {
  /** Why the backend could not be looked for, the last time that it could not. */
  failure: unknown;
  private readonly began = performance.now();
  private question: { at: number; answer: Promise<Answer> } | undefined;
  private signalledAt: number | undefined;
  private wasCancelled = false;
  private readonly mayCatch: boolean;

  constructor(
    private readonly work: Work,
    private readonly backends: Pick<Backends, "end">,
  ) {
    this.mayCatch = work.texts.some((text) => RUNS_A_BLOCK.test(text.slice(0, TEXT_LOOKED_AT)));
  }

  /** Goes on for as long as `limit` allows. Never rejects. */
  async run(limit: () => number): Promise<"confirmed" | "unconfirmed" | "late"> {
    const { work } = this;
    // Once a full server has refused PgBouncer a login, that holds back cancels for 15 seconds.
    if (work.kind === "pooled" && work.lostAt() === undefined && !this.mayCatch) {
      this.cancel();
      await this.wait(TIME_TO_SIGNAL);
    }
    for (let round = 0; !work.isOver(); round++) {
      const wasLost = work.lostAt() !== undefined;
      const question = (this.question ??= { at: performance.now(), answer: this.ask(wasLost) });
      const answer = await this.wait(TIME_TO_SIGNAL, question.answer);
      if (answer !== undefined) this.question = undefined;
      if (answer === "over" || work.isOver()) break;

      const now = performance.now();
      if (answer === "signalled") this.signalledAt ??= now;
      if (this.signalledAt === undefined) this.fallBack(answer ?? now - question.at);
      else if (now - this.signalledAt > TIME_TO_DIE) work.cut();

      // Several servers may answer at one address, and the session's be another.
      const isElsewhere =
        answer === "absent" && !this.signalledAt && now - this.began > TIME_TO_DIE;
      if (isElsewhere || (answer === "hidden" && wasLost)) return "unconfirmed";
      if (now - this.began > limit()) return "late";
      await this.wait(pauseAfter(round, LONGEST_PAUSE), this.question?.answer);
    }
    return "confirmed";
  }

  private async ask(wasLost: boolean): Promise<Answer> {
    try {
      const finding = await this.backends.end(this.work);
      return finding === "over" && !wasLost ? "absent" : finding;
    } catch (error) {
      this.failure = error;
      return "failed";
    }
  }

  /** For a backend that has not been signalled. A number is the time that the answer has taken so far. */
  private fallBack(answer: Answer | number): void {
    const { work } = this;
    const isWaiting = typeof answer === "number";
    const isStuck = isWaiting && answer > TIME_TO_ANSWER;
    if (isWaiting && !isStuck && (work.hasQueue || this.mayCatch)) return;
    // A cancel that waited for the way to come back would get there before the signal.
    const isCutOff = isWaiting || (answer === "failed" && sqlstateOf(this.failure) === undefined);
    if (isCutOff && work.lostAt() !== undefined) return;
    // Cut off, a backend dies as it reports the cancel. And a full pool gets room for the question.
    if (work.hasQueue || (isStuck && this.wasCancelled)) work.cut();
    this.cancel();
  }

  private cancel(): void {
    void this.work.cancel().then((wasTaken) => (this.wasCancelled ||= wasTaken));
  }

  /** The closing of the session's connection cuts it short. */
  private wait(time: number, answer?: Promise<Answer>): Promise<Answer | undefined> {
    const { work } = this;
    const closing = work.lostAt() === undefined ? work.closed.then(() => undefined) : undefined;
    const sooner = [answer, closing].filter((each) => each !== undefined);
    return Promise.race([sleep(time, undefined, { ref: false }), ...sooner]);
  }
}
