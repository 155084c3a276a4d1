import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../../common/duration.js";
import { codeOf, PosternError } from "../../common/errors.js";
import type { Logger } from "../../common/logger.js";
import type { Query, SharedDatabase } from "./database.js";
import { LEASE, liveMembers, type Member } from "./members.js";
import { channelOf, EVERYONE, send, type Message } from "./messages.js";

/** By then, a server has answered, or its lease has run out, or it is alive and stuck. */
const ANSWER_TIME = LEASE + SECOND;
const RECHECK_INTERVAL = 0.25 * SECOND;

type Question = Extract<Message, { type: "question" }>;
type Answer = Extract<Message, { type: "answer" }>;

interface Call {
  readonly answers: Map<string, Answer>;
  wake: () => void;
}

/** Questions to all live servers, and this one's answers to theirs. */
export class Calls {
  private readonly answerers = new Map<string, (body: never) => unknown>();
  private readonly open = new Map<string, Call>();

  constructor(
    private readonly database: SharedDatabase,
    private readonly serverId: string,
    private readonly logger: Logger,
  ) {}

  answer(topic: string, answerer: (body: never) => unknown): void {
    this.answerers.set(topic, answerer);
  }

  /** The others' answers. A server that does not know the topic, as while it starts, has none. */
  async ask(topic: string, body: unknown): Promise<unknown[]> {
    const question = this.question(topic, body);
    const answers = await this.during(question, async (call) => {
      await this.send(this.database.query, question);
      const silent = await this.awaitAnswers(call, ({ id }) => id !== this.serverId);
      const given = [...call.answers.values()];
      const failed = silent[0]?.id ?? given.find(({ failed }) => failed)?.from;
      if (failed === undefined) return given;
      throw new PosternError(
        "timed_out",
        `the cluster's server ${failed} did not answer`,
        "Try again. If it persists, see that server's log.",
      );
    });
    return answers.map((answer) => answer.body).filter((each) => each !== undefined);
  }

  /**
   * Runs a transaction that ends by sending news. With `mustArrive`, it resolves only when every
   * server, this one too, has taken the news in or has lost its lease.
   */
  publish(
    news: { topic: string; body: unknown; mustArrive: boolean },
    transact: (sendNews: (query: Query) => Promise<void>) => Promise<void>,
  ): Promise<void> {
    const question = this.question(news.topic, news.body);
    if (!news.mustArrive) return transact((query) => this.send(query, { ...question, id: "" }));
    return this.during(question, async (call) => {
      await transact((query) => this.send(query, question));
      const leasesEnd = performance.now() + LEASE;
      const silent = await this.awaitAnswers(call, () => true).catch(() => undefined);
      // The commit stands, so being unable to hear of the others is no failure.
      if (silent === undefined) await sleep(Math.max(0, leasesEnd - performance.now()));
    });
  }

  /** `hearsOwn` names the topic on which this server answers itself too. */
  receive(message: Message, hearsOwn: string): void {
    if (message.type === "answer") this.takeAnswer(message);
    else if (message.type === "question") {
      if (message.from !== this.serverId || message.topic === hearsOwn) void this.reply(message);
    }
  }

  private takeAnswer(answer: Answer): void {
    const call = this.open.get(answer.id);
    call?.answers.set(answer.from, answer);
    call?.wake();
  }

  private async reply({ id, from, topic, body }: Question): Promise<void> {
    let answer: Answer = { type: "answer", id, from: this.serverId };
    try {
      answer = { ...answer, body: await this.answerers.get(topic)?.(body as never) };
    } catch (error) {
      // A lost connection is in the log already.
      const level = codeOf(error) === "store_unavailable" ? "debug" : "warn";
      this.logger[level]({ err: error, topic }, "cannot answer a server of the cluster");
      answer = { ...answer, failed: true };
    }
    if (id === "") return;
    if (from === this.serverId) {
      this.takeAnswer(answer);
      return;
    }
    const { query, sealer } = this.database;
    // The asker's wait ends by itself.
    await send(query, sealer, channelOf(sealer, from), answer).catch(() => undefined);
  }

  private question(topic: string, body: unknown): Question {
    return { type: "question", id: randomUUID(), from: this.serverId, topic, body };
  }

  private send(query: Query, question: Question): Promise<void> {
    return send(query, this.database.sealer, EVERYONE, question);
  }

  private async during<Result>(
    { id }: Question,
    work: (call: Call) => Promise<Result>,
  ): Promise<Result> {
    const call: Call = { answers: new Map(), wake: () => undefined };
    this.open.set(id, call);
    try {
      return await work(call);
    } finally {
      this.open.delete(id);
    }
  }

  /** Gives the servers that are live and yet silent when the time is up. */
  private async awaitAnswers(call: Call, isAsked: (member: Member) => boolean): Promise<Member[]> {
    const deadline = performance.now() + ANSWER_TIME;
    let awaited = (await liveMembers(this.database.query)).filter(isAsked);
    for (;;) {
      awaited = awaited.filter(({ id }) => !call.answers.has(id));
      if (awaited.length === 0 || performance.now() > deadline) return awaited;
      const wasAnswered = await new Promise<boolean>((resolve) => {
        call.wake = () => resolve(true);
        setTimeout(resolve, RECHECK_INTERVAL, false).unref();
      });
      if (wasAnswered) continue;
      const live = new Set((await liveMembers(this.database.query)).map((each) => each.connection));
      awaited = awaited.filter(({ connection }) => live.has(connection));
    }
  }
}
