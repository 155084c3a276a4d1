import type { Row } from "../render/table.js";
import type { Connection, Field } from "./connection.js";

const MAX_ROWS = 100_000;
const MAX_CHARS = 16 * 1024 * 1024;

export interface CatalogResult {
  readonly fields: Field[];
  readonly rows: Row[];
  readonly rowCount: number;
}

/** Runs one of the shell's own queries and keeps its result, up to a limit. */
export async function queryCatalog(
  connection: Connection,
  sql: string,
  interrupt: AbortSignal,
): Promise<CatalogResult> {
  let fields: Field[] = [];
  const rows: Row[] = [];
  let chars = 0;
  const isTooLarge = (): boolean => rows.length > MAX_ROWS || chars > MAX_CHARS;

  const handler = {
    fields: (described: Field[]) => (fields = described),
    row(row: Row) {
      if (isTooLarge()) return;
      rows.push(row);
      for (const value of row) chars += value?.length ?? 0;
    },
    complete: () => undefined,
  };
  const error = await connection.run(sql, handler, interrupt);
  if (error !== undefined) throw error;
  interrupt.throwIfAborted();
  if (isTooLarge()) {
    throw new Error(`the list has over ${MAX_ROWS} rows or 16 MiB; narrow it with a pattern`);
  }
  return { fields, rows, rowCount: rows.length };
}
