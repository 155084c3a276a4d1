import { setTimeout as sleep } from "node:timers/promises";
import { pauseAfter } from "../../common/back-off.js";
import { SECOND } from "../../common/duration.js";
import { messageOf } from "../../common/errors.js";
import { sqlstateOf } from "../../provision/admin/failures.js";
import type { Finding, Terminator } from "./backends.js";
import type { Work } from "./work.js";

const TIME_TO_SIGNAL = 400;
/** How long a slot is waited for, where a cancel could do harm. */
const TIME_TO_ANSWER = 2 * SECOND;
export const TIME_TO_DIE = 5 * SECOND;
const LONGEST_PAUSE = 2 * SECOND;
const RUNS_A_BLOCK = /\b(do|call)\b/i;
const TEXT_LOOKED_AT = 64 * 1024;

/** `absent`: not found, while the session's connection was still open. */
type Answer = Finding | "absent" | "failed";

const OBSTACLES = {
  inLine: "the pooler has no backend free from which to terminate it",
  waiting: "the database has not answered the request to terminate it",
  signalled: "the backend was told to terminate, and has not exited",
  unsure: "the backend cannot be told from another session's, so it was not terminated",
  hidden: "the pooler hides which backend runs it, so it can only be cancelled",
  absent: "the server that answers at this address does not have the backend",
};

/**
 * Tries each way there is to stop one session's work. A statement can catch a cancel and go on to
 * commit, so none is sent while a terminate is on its way.
 */
export class Stopper {
  private failure: unknown;
  private lastAnswer: Exclude<Answer, "over"> | undefined;
  private readonly began = performance.now();
  private question: { at: number; answer: Promise<Answer> } | undefined;
  private signalledAt: number | undefined;
  private wasCancelled = false;
  private readonly mayCatch: boolean;

  constructor(
    private readonly work: Work,
    private readonly terminator: Terminator,
  ) {
    this.mayCatch = work.texts.some((text) => RUNS_A_BLOCK.test(text.slice(0, TEXT_LOOKED_AT)));
  }

  /** What keeps the end from being confirmed. */
  get obstacle(): string {
    const { lastAnswer } = this;
    if (lastAnswer === "failed") return messageOf(this.failure);
    return OBSTACLES[lastAnswer ?? (this.terminator.isInLine() ? "inLine" : "waiting")];
  }

  /** Goes on for as long as `limit` allows. Never rejects. */
  async run(limit: () => number): Promise<"confirmed" | "unconfirmed" | "late"> {
    const { work } = this;
    // Once a full server has refused PgBouncer a login, that holds back cancels for 15 seconds.
    if (this.terminator.isInLine() && work.lostAt() === undefined && !this.mayCatch) {
      this.cancel();
      await this.wait(TIME_TO_SIGNAL);
    }
    for (let round = 0; !work.isOver(); round++) {
      const wasLost = work.lostAt() !== undefined;
      const question = (this.question ??= { at: performance.now(), answer: this.ask(wasLost) });
      const answer = await this.wait(TIME_TO_SIGNAL, question.answer);
      if (answer !== undefined) this.question = undefined;
      if (answer === "over" || work.isOver()) break;

      this.lastAnswer = answer ?? this.lastAnswer;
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
      const finding = await this.terminator.end(this.work);
      return finding === "over" && !wasLost ? "absent" : finding;
    } catch (error) {
      this.failure = error;
      return "failed";
    }
  }

  /** For a backend that has not been signalled. A number is the time that the answer has taken so far. */
  private fallBack(answer: Answer | number): void {
    const { work, terminator } = this;
    const isWaiting = typeof answer === "number";
    if (isWaiting && !terminator.isInLine() && !terminator.isStalled()) return;
    const isStuck = isWaiting && answer > TIME_TO_ANSWER;
    if (isWaiting && !isStuck && (work.hasQueue || this.mayCatch)) return;
    // A block is likely to catch it, and a slot may be free in a moment.
    const isEarly = performance.now() - this.began < TIME_TO_ANSWER;
    if (answer === "failed" && this.mayCatch && !work.hasQueue && isEarly) return;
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
