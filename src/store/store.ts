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

/** Told which records a commit wrote or deleted. It must not throw. */
export type StoreListener = (changed: readonly { collection: string; key: string }[]) => void;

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
  close(): Promise<void>;
}
