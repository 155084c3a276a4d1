// The table of records. Each value is sealed together with its name, revision and expiry.
import { randomUUID } from "node:crypto";
import { PosternError } from "../../common/errors.js";
import { lostRace, type StoredRecord, type Write } from "../store.js";
import type { Query } from "./database.js";
import type { Sealer } from "./sealer.js";

interface Row {
  collection: string;
  key: Buffer;
  value: Buffer;
  revision: string;
  expires: number | null;
}

export interface FullRecord<T> extends StoredRecord<T> {
  readonly collection: string;
  readonly expires: Date | undefined;
}

const NAMED = "(collection, key) IN (SELECT * FROM unnest($1::text[], $2::bytea[]))";

/** The live records: all, all but some collections, those of a collection, or one. */
export async function readRecords<T>(
  query: Query,
  sealer: Sealer,
  only: { collection?: string; key?: string; except?: readonly string[] },
): Promise<FullRecord<T>[]> {
  const rows = await query<Row>(
    `SELECT * FROM postern_records
     WHERE (expires IS NULL OR expires > $1)
       AND ($2::text IS NULL OR collection = $2) AND ($3::bytea IS NULL OR key = $3)
       AND collection <> ALL($4::text[])
     ORDER BY collection, key`,
    [
      Date.now(),
      only.collection,
      only.key === undefined ? null : Buffer.from(only.key),
      only.except ?? [],
    ],
  );
  return rows.map((row) => {
    const plain = sealer.open(placeOf(row), row.value);
    if (plain === undefined) throw damaged(row);
    return {
      collection: row.collection,
      key: row.key.toString(),
      value: JSON.parse(plain.toString()) as T,
      revision: row.revision,
      expires: row.expires === null ? undefined : new Date(row.expires),
    };
  });
}

/** For a transaction that no other writer runs beside. */
export async function writeRecords(
  query: Query,
  sealer: Sealer,
  writes: readonly Write[],
): Promise<void> {
  await query("DELETE FROM postern_records WHERE expires <= $1", [Date.now()]);
  const guarded = writes.filter(({ ifRevision }) => ifRevision !== undefined);
  const present =
    guarded.length === 0
      ? []
      : await query<Omit<Row, "value">>(
          `SELECT collection, key, revision FROM postern_records WHERE ${NAMED}`,
          namesOf(guarded),
        );
  const revisions = new Map<string, string | undefined>(
    present.map((row) => [nameOf(row), row.revision]),
  );

  // Of two writes to one record, the later counts.
  const rows = new Map<string, Row>();
  for (const { collection, key, value, expires, ifRevision } of writes) {
    const name = nameOf({ collection, key });
    if (ifRevision !== undefined && (revisions.get(name) ?? null) !== ifRevision) throw lostRace();
    const row = {
      collection,
      key: Buffer.from(key),
      revision: randomUUID(),
      expires: expires?.getTime() ?? null,
    };
    if (value === undefined) rows.delete(name);
    else rows.set(name, { ...row, value: sealer.seal(placeOf(row), JSON.stringify(value)) });
    revisions.set(name, rows.get(name)?.revision);
  }

  await query(`DELETE FROM postern_records WHERE ${NAMED}`, namesOf(writes));
  const columns = ["collection", "key", "value", "revision", "expires"] as const;
  await query(
    `INSERT INTO postern_records
     SELECT * FROM unnest($1::text[], $2::bytea[], $3::bytea[], $4::text[], $5::float8[])`,
    columns.map((column) => Array.from(rows.values(), (row) => row[column])),
  );
}

function namesOf(writes: readonly Write[]): [string[], Buffer[]] {
  return [writes.map(({ collection }) => collection), writes.map(({ key }) => Buffer.from(key))];
}

function nameOf({ collection, key }: { collection: string; key: Buffer | string }): string {
  return JSON.stringify([collection, key.toString()]);
}

function placeOf(row: Omit<Row, "value">): string {
  return `record ${nameOf(row)} ${row.revision} ${row.expires ?? ""}`;
}

function damaged({ collection }: Row): PosternError {
  return new PosternError(
    "data_corrupt",
    `a record of ${JSON.stringify(collection)} in the shared database was changed, and not by postern`,
    "Find out who can write to that database, and restore a backup into a new one.",
  );
}
