import { serverStopping } from "../../common/errors.js";
import type { Logger } from "../../common/logger.js";
import type { SharedAccess } from "../../config/storage.js";
import type { Follower, RecordName, Store, StoredRecord, StoreListener, Write } from "../store.js";
import { Calls } from "./calls.js";
import type { SharedDatabase } from "./database.js";
import { Link } from "./link.js";
import { readRecords, writeRecords, type FullRecord } from "./records.js";
import { openSharedDatabase } from "./schema.js";

const CHANGES = "store.changes";

/** Joins the servers that share this database, under an id that none of them has. */
export async function openPostgresStore(
  access: SharedAccess,
  serverId: string,
  logger: Logger,
): Promise<PostgresStore> {
  const store = new PostgresStore(await openSharedDatabase(access), serverId, logger);
  try {
    await store.link.open();
    return store;
  } catch (error) {
    await store.close();
    throw error;
  }
}

export class PostgresStore implements Store {
  readonly link: Link;
  readonly calls: Calls;
  private readonly listeners = new Set<StoreListener>();
  private readonly followers: { collection: string; follower: Follower<unknown> }[] = [];
  private readonly collections = new Set<string>();
  private isClosed = false;

  constructor(
    private readonly database: SharedDatabase,
    serverId: string,
    logger: Logger,
  ) {
    this.calls = new Calls(database, serverId, logger);
    this.link = new Link(database, serverId, logger, {
      onMessage: (message) => this.calls.receive(message, CHANGES),
      onConnect: () => this.readAllAgain(),
    });
    this.calls.answer(CHANGES, (changed: RecordName[]) =>
      this.link.inOrder(() => this.takeIn(changed)),
    );
  }

  async get<T>(collection: string, key: string): Promise<StoredRecord<T> | undefined> {
    return (await this.read<T>({ collection, key })).map(toStored)[0];
  }

  async list<T>(collection: string): Promise<StoredRecord<T>[]> {
    return (await this.read<T>({ collection })).map(toStored);
  }

  async commit(writes: readonly Write[]): Promise<void> {
    if (this.isClosed) throw serverStopping();
    const { database } = this;
    const changed = writes.map(({ collection, key }) => ({ collection, key }));
    // What no one keeps in memory is in force as soon as it is committed.
    const mustArrive =
      this.listeners.size > 0 ||
      this.followers.some(({ collection }) => changed.some((it) => it.collection === collection));
    await this.calls.publish({ topic: CHANGES, body: changed, mustArrive }, (sendNews) =>
      database.transaction("records", async (query) => {
        await writeRecords(query, database.sealer, writes);
        await sendNews(query);
      }),
    );
  }

  async dump(): Promise<Write[]> {
    const records = await this.read({});
    return records.map(({ collection, key, value, expires }) => ({
      collection,
      key,
      value,
      expires,
    }));
  }

  watch(listener: StoreListener): () => void {
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }

  follow<T>(collection: string, follower: Follower<T>): Promise<void> {
    return this.link.inOrder(async () => {
      await follower(await this.list<T>(collection), undefined);
      this.followers.push({ collection, follower: follower as Follower<unknown> });
    });
  }

  exclusively<Result>(name: string, work: () => Promise<Result>): Promise<Result> {
    return this.isClosed ? Promise.reject(serverStopping()) : this.link.exclusively(name, work);
  }

  async close(): Promise<void> {
    if (this.isClosed) return;
    this.isClosed = true;
    await this.link.close();
    await this.database.close();
  }

  private read<T>(only: Partial<RecordName>): Promise<FullRecord<T>[]> {
    if (this.isClosed) return Promise.reject(serverStopping());
    return readRecords(this.database.query, this.database.sealer, only);
  }

  private async takeIn(changed: readonly RecordName[]): Promise<void> {
    if (this.isClosed) return;
    for (const { collection, follower } of this.followers) {
      const [first, second] = changed.filter((each) => each.collection === collection);
      if (first === undefined) continue;
      // One read, so that a follower never sees half of a commit.
      const key = second === undefined ? first.key : undefined;
      await follower(await this.read({ collection, key }), key);
    }
    for (const { collection } of changed) this.collections.add(collection);
    for (const listener of this.listeners) listener(changed);
  }

  private async readAllAgain(): Promise<void> {
    for (const { collection, follower } of this.followers) {
      await follower(await this.list(collection), undefined);
    }
    const rows = await this.database.query<{ collection: string }>(
      "SELECT DISTINCT collection FROM postern_records",
    );
    for (const { collection } of rows) this.collections.add(collection);
    const everything = Array.from(this.collections, (collection) => ({ collection, key: "" }));
    for (const listener of this.listeners) listener(everything);
  }
}

function toStored<T>({ key, value, revision }: FullRecord<T>): StoredRecord<T> {
  return { key, value, revision };
}
