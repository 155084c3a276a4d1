import type { Servers } from "../store/servers.js";
import type { CancelKeys } from "./cancel-keys.js";
import type { LiveSession } from "./live-session.js";
import type { Sessions } from "./sessions.js";

const LIST = "sessions.list";
const END = "sessions.end";
const COUNT = "sessions.count";
const CANCEL = "sessions.cancel";

/** Anyone can send a cancel request, so they go to the other servers in batches, one at a time. */
const MAX_WAITING_CANCELS = 1000;

type Listed = Omit<LiveSession, "started"> & { started: string };

/** The live sessions of all servers. One that is cut off from the others knows only its own. */
export class ClusterSessions {
  private nextCancels: { keys: string[]; sent: Promise<unknown> } | undefined;
  private lastCancels: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly own: Sessions,
    private readonly cancelKeys: CancelKeys,
    private readonly servers: Servers,
  ) {
    servers.answer(LIST, () => own.list());
    servers.answer(END, ({ sid, reason }: { sid: string; reason: string }) => own.end(sid, reason));
    servers.answer(COUNT, (user: string) => own.countOf(user));
    // Not awaited: one database that hangs would hold up every later batch.
    servers.answer(CANCEL, (keys: string[]) => {
      for (const key of keys) cancelKeys.cancel(Buffer.from(key, "hex")).catch(() => undefined);
    });
  }

  /** Oldest first. */
  async list(): Promise<LiveSession[]> {
    const others = (await this.ask<Listed[]>(LIST)).flat();
    return [
      ...this.own.list(),
      ...others.map((each) => ({ ...each, started: new Date(each.started) })),
    ].sort((a, b) => a.started.getTime() - b.started.getTime());
  }

  async find(sid: string): Promise<LiveSession | undefined> {
    const isIt = (session: LiveSession): boolean => session.sid === sid;
    return this.own.list().find(isIt) ?? (await this.list()).find(isIt);
  }

  async end(sid: string, reason: string): Promise<void> {
    if (!this.own.end(sid, reason)) await this.ask(END, { sid, reason });
  }

  /** Gives `begin` the user's sessions on other servers, where none can begin until it returns. */
  counting<Result>(user: string, begin: (elsewhere: number) => Result): Promise<Result> {
    return this.servers.exclusively(`${COUNT} ${user}`, async () => {
      const counts = await this.servers.ask<number>(COUNT, user);
      return begin(counts.reduce((sum, count) => sum + count, 0));
    });
  }

  /** As in PostgreSQL, a request that finds no session is dropped without a word. */
  async cancel(key: Buffer): Promise<void> {
    if ((await this.cancelKeys.cancel(key)) || !this.servers.isShared) return;
    if (this.nextCancels === undefined) {
      const keys: string[] = [];
      this.lastCancels = this.lastCancels.then(() => {
        this.nextCancels = undefined;
        return this.ask(CANCEL, keys).catch(() => undefined);
      });
      this.nextCancels = { keys, sent: this.lastCancels };
    }
    const { keys, sent } = this.nextCancels;
    if (keys.length >= MAX_WAITING_CANCELS) return;
    keys.push(key.toString("hex"));
    await sent;
  }

  private ask<Answer>(topic: string, question?: unknown): Promise<Answer[]> {
    return this.servers.isCurrent ? this.servers.ask<Answer>(topic, question) : Promise.resolve([]);
  }
}
