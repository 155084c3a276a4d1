// The cluster's log in the shared database: each server's lines, byte for byte, in sealed batches.
import { constants, deflateRawSync, inflateRawSync } from "node:zlib";
import { PosternError } from "../../common/errors.js";
import { groupBy } from "../../common/group-by.js";
import type { SharedDatabase } from "../../store/postgres/database.js";
import type { Tally } from "../index/file.js";

/** A line can be larger than what the driver reads as one value. */
const PART_BYTES = 4 * 1024 * 1024;
const READ_AT_ONCE = 4 * 1024 * 1024;

/** Whole lines, from `start` in a server's file. Ids count up in the order of arrival. */
export interface StoredBatch {
  readonly id: string;
  readonly server: string;
  readonly file: string;
  readonly start: number;
  readonly size: number;
  readonly first_time: number;
  readonly last_time: number;
}

export const BATCH_COLUMNS = "id, server, file, start, size, first_time, last_time";

/** Lets the database pick batches by user or session without learning the names. */
export function keyNumber({ sealer }: SharedDatabase, key: string): number {
  return sealer.digest(`audit key ${key}`).readInt32BE();
}

export function sealLines(
  { sealer }: SharedDatabase,
  batch: Omit<StoredBatch, "id">,
  lines: Buffer,
): Buffer[] {
  const packed = deflateRawSync(lines, { level: constants.Z_BEST_SPEED });
  const sealed = sealer.seal(placeOf("lines", batch), packed);
  return Array.from({ length: Math.ceil(sealed.length / PART_BYTES) }, (_, at) =>
    sealed.subarray(at * PART_BYTES, (at + 1) * PART_BYTES),
  );
}

export function sealTallies(
  { sealer }: SharedDatabase,
  batch: Omit<StoredBatch, "id">,
  tallies: readonly Tally[],
): Buffer {
  return sealer.seal(placeOf("tallies", batch), JSON.stringify(tallies));
}

export function openTallies(
  { sealer }: SharedDatabase,
  batch: StoredBatch,
  sealed: Buffer,
): Tally[] {
  const plain = sealer.open(placeOf("tallies", batch), sealed);
  if (plain === undefined) throw damaged(batch);
  return JSON.parse(plain.toString()) as Tally[];
}

/** Each batch with its lines, or without if it is damaged. One that retention has taken is left out. */
export async function* readBatches<Row extends StoredBatch>(
  database: SharedDatabase,
  batches: readonly Row[],
): AsyncGenerator<[Row, Buffer | undefined], void> {
  for (const group of inGroups(batches)) {
    const rows = await database.query<{ id: string; bytes: Buffer | null }>(
      `SELECT id, bytes FROM postern_audit_batches LEFT JOIN postern_audit_parts ON batch = id
       WHERE id = ANY($1) ORDER BY id, number`,
      [group.map(({ id }) => id)],
    );
    const partsOf = groupBy(rows, ({ id }) => id);
    for (const batch of group) {
      const parts = partsOf.get(batch.id)?.flatMap(({ bytes }) => bytes ?? []);
      if (parts === undefined) continue;
      const packed = database.sealer.open(placeOf("lines", batch), Buffer.concat(parts));
      yield [batch, packed && inflateRawSync(packed)];
    }
  }
}

export function damaged({ server, file }: StoredBatch): PosternError {
  return new PosternError(
    "data_corrupt",
    `a part of ${server}/${file} was changed in the shared database`,
    "Run `postern audit verify`. That server's own audit folder has the original.",
  );
}

function* inGroups<Row extends StoredBatch>(batches: readonly Row[]): Generator<Row[], void> {
  let [group, size]: [Row[], number] = [[], 0];
  for (const batch of batches) {
    group.push(batch);
    size += batch.size;
    if (size < READ_AT_ONCE) continue;
    yield group;
    [group, size] = [[], 0];
  }
  if (group.length > 0) yield group;
}

function placeOf(what: string, batch: Omit<StoredBatch, "id">): string {
  const { server, file, start, size, first_time, last_time } = batch;
  return JSON.stringify([what, server, file, start, size, first_time, last_time]);
}
