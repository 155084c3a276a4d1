import { codeOf } from "../common/errors.js";
import type { Store, Write } from "./store.js";

const MAX_ATTEMPTS = 100;

/** Gathers the writes of several parts for one commit. Reads go to the store, and do not see them. */
export interface Transaction {
  readonly write: (writes: readonly Write[]) => void;
  /** Keeps other work under this name waiting, on every server, until the transaction is over. */
  readonly hold: (name: string) => Promise<void>;
  /** For what is kept in memory. Effects start in order, before anything that is held is let go. */
  readonly afterCommit: (effect: () => unknown) => void;
}

/**
 * Commits all that `work` writes, or nothing if it throws. When an `ifRevision` does not hold, it
 * runs again, so it must leave what cannot be repeated to `afterCommit`.
 */
export async function transact<Result>(
  store: Store,
  work: (transaction: Transaction) => Result | Promise<Result>,
): Promise<Result> {
  for (let attempt = 1; ; attempt++) {
    const writes: (readonly Write[])[] = [];
    const effects: (() => unknown)[] = [];
    const holds = new Holds(store);
    try {
      const result = await work({
        write: (more) => void writes.push(more),
        hold: (name) => holds.take(name),
        afterCommit: (effect) => void effects.push(effect),
      });
      try {
        if (writes.some((each) => each.length > 0)) await store.commit(writes.flat());
      } catch (error) {
        if (codeOf(error) === "conflict" && attempt < MAX_ATTEMPTS) continue;
        throw error;
      }
      await Promise.all([...effects.map(async (effect) => await effect()), holds.letGo()]);
      return result;
    } finally {
      await holds.letGo();
    }
  }
}

class Holds {
  private readonly taken = new Map<string, Promise<void>>();
  private readonly turns: Promise<void>[] = [];
  private end = (): void => undefined;
  private readonly ended = new Promise<void>((resolve) => (this.end = resolve));

  constructor(private readonly store: Store) {}

  take(name: string): Promise<void> {
    const taking =
      this.taken.get(name) ??
      new Promise<void>((resolve, reject) => {
        const stay = (): Promise<void> => {
          resolve();
          return this.ended;
        };
        this.turns.push(this.store.exclusively(name, stay).catch(reject));
      });
    this.taken.set(name, taking);
    return taking;
  }

  async letGo(): Promise<void> {
    this.end();
    await Promise.all(this.turns);
  }
}
