import { messageOf } from "../../common/errors.js";

/** Where a person's history is kept between sessions. It is given no secrets. */
export interface HistoryStore {
  /** Oldest first. */
  load(): Promise<string[]>;
  /** Adds to what is there: another session may have saved since. */
  save(newEntries: string[]): Promise<void>;
}

const MAX_ENTRIES = 500;
const MAX_CHARS = 256 * 1024;

/** The newest entries that fit the limits. */
export function trimHistory(entries: readonly string[]): string[] {
  let chars = 0;
  const firstTooOld = entries.findLastIndex((entry) => (chars += entry.length) > MAX_CHARS);
  return entries.slice(firstTooOld + 1).slice(-MAX_ENTRIES);
}

export class History {
  entries: readonly string[] = [];
  private unsaved: string[] = [];
  private saving = Promise.resolve();

  /** A store that fails costs the history, not the session: `warn` is told, once. */
  constructor(
    private store: HistoryStore | undefined,
    private readonly warn: (message: string) => void,
  ) {}

  async load(): Promise<void> {
    try {
      this.entries = trimHistory((await this.store?.load()) ?? []);
    } catch (error) {
      this.giveUp(error);
    }
  }

  /** This session recalls what was typed; later ones get `redacted`, unless it is empty. */
  add(typed: string, redacted: string): void {
    if (typed === "" || typed === this.entries.at(-1) || typed.length > MAX_CHARS) return;
    this.entries = trimHistory([...this.entries, typed]);
    if (redacted === "") return;
    this.unsaved.push(redacted);
    this.saving = this.saving.then(() => this.save());
  }

  saved(): Promise<void> {
    return this.saving;
  }

  private async save(): Promise<void> {
    const entries = this.unsaved.splice(0);
    try {
      if (entries.length > 0) await this.store?.save(entries);
    } catch (error) {
      this.giveUp(error);
    }
  }

  private giveUp(error: unknown): void {
    this.store = undefined;
    this.warn(`this session's history is not kept: ${messageOf(error)}`);
  }
}
