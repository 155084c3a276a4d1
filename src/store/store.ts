import { PosternError } from "../common/errors.js";

export interface StoredRecord<T> {
  readonly key: string;
  readonly value: T;
  readonly revision: string;
}

export interface Write {
  readonly collection: string;
  readonly key: string;
  /** Anything that JSON can hold. Undefined deletes the record. */
  readonly value: unknown;
  readonly expires?: Date;
  /** Writes only if the record has this revision, or with null only if there is none. */
  readonly ifRevision?: string | null;
}

export interface RecordName {
  readonly collection: string;
  readonly key: string;
}

/**
 * Told which records a commit on any server wrote or deleted. After a time out of touch, it is
 * given every collection, with an empty key. It must not throw.
 */
export type StoreListener = (changed: readonly RecordName[]) => void;

/** Given all of a collection's records, or with `key` just that one, if it still exists. */
export type Follower<T> = (
  records: readonly StoredRecord<T>[],
  key: string | undefined,
) => void | Promise<void>;

/** Durable JSON records in named collections. An expired record is as good as deleted. */
export interface Store {
  get<T>(collection: string, key: string): Promise<StoredRecord<T> | undefined>;
  /** In the order of the keys. */
  list<T>(collection: string): Promise<StoredRecord<T>[]>;
  /** All or nothing. Rejects with `conflict` if an `ifRevision` does not hold. */
  commit(writes: readonly Write[]): Promise<void>;
  /** Every record, in one consistent read, as the writes that would restore it. */
  dump(): Promise<Omit<Write, "ifRevision">[]>;
  watch(listener: StoreListener): () => void;
  /**
   * For a copy in memory. The follower gets the records now, and again when another server changes
   * them, whose commit waits for it. It may or may not hear of this server's own commits.
   */
  follow<T>(collection: string, follower: Follower<T>): Promise<void>;
  /** Work under one name takes turns, on all servers, and its followers are up to date when it begins. */
  exclusively<Result>(name: string, work: () => Promise<Result>): Promise<Result>;
  close(): Promise<void>;
}

export function lostRace(): PosternError {
  return new PosternError("conflict", "another change came first", "Try again.");
}
