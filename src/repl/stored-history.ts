import { DAY } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import { accountStart, isAbout } from "../resources/accounts.js";
import type { User } from "../resources/kinds.js";
import type { Store } from "../store/store.js";
import { transact, type Transaction } from "../store/transaction.js";
import { trimHistory, type HistoryStore } from "./input/history.js";

const COLLECTION = "shell_history";
const VERSION = 1;
const KEPT_FOR = 90 * DAY;

interface Stored {
  readonly version: number;
  /** Keeps a new user from getting the history of a deleted one of the same name. */
  readonly userCreated: number;
  readonly entries: string[];
}

export function storedHistory(store: Store, user: User | undefined): HistoryStore | undefined {
  if (user === undefined) return undefined;
  const key = user.metadata.name;
  const userCreated = accountStart(user);

  const read = async (): Promise<{ entries: string[]; ifRevision: string | null }> => {
    const record = await store.get<Stored>(COLLECTION, key);
    if (record !== undefined && record.value.version > VERSION) {
      throw new PosternError("unsupported", "a newer postern wrote it", "Upgrade this server.");
    }
    const entries =
      record && isAbout(user, { since: record.value.userCreated }) ? record.value.entries : [];
    return { entries, ifRevision: record?.revision ?? null };
  };

  return {
    load: async () => (await read()).entries,
    save: (newEntries) =>
      transact(store, async ({ write }) => {
        const { entries, ifRevision } = await read();
        const all = trimHistory([...entries, ...newEntries]);
        const value: Stored = { version: VERSION, userCreated, entries: all };
        const expires = new Date(Date.now() + KEPT_FOR);
        write([{ collection: COLLECTION, key, value, expires, ifRevision }]);
      }),
  };
}

export function forgetHistory({ write }: Transaction, name: string): void {
  write([{ collection: COLLECTION, key: name, value: undefined }]);
}
