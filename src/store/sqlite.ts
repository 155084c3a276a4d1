import { randomUUID } from "node:crypto";
import type Sqlite from "libsql";
import { serverStopping } from "../common/errors.js";
import { Turns } from "../common/turns.js";
import { inTransaction, openDatabase, storeError } from "./sqlite-file.js";
import { setUp } from "./sqlite-schema.js";
import {
  lostRace,
  type Follower,
  type Store,
  type StoredRecord,
  type StoreListener,
  type Write,
} from "./store.js";

const SELECT = `SELECT key, value, revision FROM records
  WHERE (expires IS NULL OR expires > ?) AND collection = ?`;

type Row = Record<"key" | "value" | "revision", string>;

export function openSqliteStore(path: string): Promise<Store> {
  return openDatabase(path, (database) => {
    setUp(database, path);
    // secure_delete: a removed password or key must not linger in a free page.
    database.exec(
      "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = ON",
    );
    return new SqliteStore(database, path);
  });
}

class SqliteStore implements Store {
  private readonly listeners = new Set<StoreListener>();
  private readonly statements: Record<
    "get" | "list" | "dump" | "put" | "remove" | "purge",
    Sqlite.Statement
  >;
  private readonly turns = new Turns();
  private isClosed = false;

  constructor(
    private readonly database: Sqlite.Database,
    private readonly path: string,
  ) {
    this.statements = {
      get: database.prepare(`${SELECT} AND key = ?`),
      list: database.prepare(`${SELECT} ORDER BY key`),
      dump: database.prepare("SELECT * FROM records WHERE expires IS NULL OR expires > ?"),
      put: database.prepare("INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?, ?)"),
      remove: database.prepare("DELETE FROM records WHERE collection = ? AND key = ?"),
      purge: database.prepare("DELETE FROM records WHERE expires <= ?"),
    };
  }

  get<T>(collection: string, key: string): Promise<StoredRecord<T> | undefined> {
    return this.run(() => {
      const row = this.row(collection, key);
      return row && toRecord<T>(row);
    });
  }

  list<T>(collection: string): Promise<StoredRecord<T>[]> {
    return this.run(() =>
      (this.statements.list.all([Date.now(), collection]) as Row[]).map(toRecord<T>),
    );
  }

  async commit(writes: readonly Write[]): Promise<void> {
    await this.run(() => {
      inTransaction(this.database, () => {
        this.statements.purge.run([Date.now()]);
        for (const write of writes) this.write(write);
      });
    });
    const changed = writes.map(({ collection, key }) => ({ collection, key }));
    for (const listener of this.listeners) listener(changed);
  }

  dump(): Promise<Write[]> {
    return this.run(() => {
      const rows = this.statements.dump.all([Date.now()]) as (Row & {
        collection: string;
        expires: number | null;
      })[];
      return rows.map(({ collection, key, value, expires }) => ({
        collection,
        key,
        value: JSON.parse(value) as unknown,
        expires: expires === null ? undefined : new Date(expires),
      }));
    });
  }

  watch(listener: StoreListener): () => void {
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }

  async follow<T>(collection: string, follower: Follower<T>): Promise<void> {
    await follower(await this.list<T>(collection), undefined);
  }

  exclusively<Result>(name: string, work: () => Promise<Result>): Promise<Result> {
    return this.turns.run(name, work);
  }

  async close(): Promise<void> {
    if (this.isClosed) return;
    await this.run(() => {
      this.isClosed = true;
      // The library closes the file only when it collects the statements, so leave it whole now.
      this.database.exec("PRAGMA wal_checkpoint(TRUNCATE)");
      this.database.close();
    });
  }

  private row(collection: string, key: string): Row | undefined {
    return this.statements.get.get([Date.now(), collection, key]) as Row | undefined;
  }

  private write({ collection, key, value, expires, ifRevision }: Write): void {
    if (ifRevision !== undefined && (this.row(collection, key)?.revision ?? null) !== ifRevision) {
      throw lostRace();
    }
    if (value === undefined) this.statements.remove.run([collection, key]);
    else {
      const expiry = expires?.getTime() ?? null;
      this.statements.put.run([collection, key, JSON.stringify(value), randomUUID(), expiry]);
    }
  }

  private run<T>(work: () => T): Promise<T> {
    if (this.isClosed) return Promise.reject(serverStopping());
    try {
      return Promise.resolve(work());
    } catch (error) {
      return Promise.reject(storeError(error, this.path));
    }
  }
}

function toRecord<T>({ key, value, revision }: Row): StoredRecord<T> {
  return { key, value: JSON.parse(value) as T, revision };
}
