import { once } from "node:events";
import { printable, printableJson, printableLines } from "../../common/printable.js";

const PLAIN_ASCII = /^[ -~]*$/;

export type Format = "text" | "json" | "yaml";

/** A result for people to read, on standard output. Control characters are shown as escapes. */
export function print(text: string): void {
  process.stdout.write(`${printableLines(text)}\n`);
}

/** Progress, a warning or advice, on standard error. */
export function note(text: string): void {
  process.stderr.write(`${printableLines(text)}\n`);
}

export function warn(text: string): void {
  note(`warning: ${text}`);
}

/** Writes exactly this to standard output, and waits for a slow reader. */
export async function write(data: string | Uint8Array): Promise<void> {
  if (!process.stdout.write(data)) await once(process.stdout, "drain");
}

export function printJson(value: unknown): void {
  process.stdout.write(`${printableJson(JSON.stringify(value, null, 2))}\n`);
}

/** Prints the value as JSON or YAML, or has `asText` print it. */
export async function printAs(
  format: Format,
  value: unknown,
  asText: () => void | Promise<void>,
): Promise<void> {
  if (format === "json") printJson(value);
  else if (format === "yaml")
    await write((await import("yaml")).stringify(value, { aliasDuplicateObjects: false }));
  else await asText();
}

/** Prints the items as JSON or YAML, or as a table with a row for each. */
export function printList<Item>(
  format: Format,
  items: readonly Item[],
  head: readonly string[],
  rowOf: (item: Item) => (string | number)[],
): Promise<void> {
  return printAs(format, items, () => printTable(head, items.map(rowOf)));
}

/** Columns with no borders, a line for each row, so that grep and awk work on them. */
export async function printTable(
  head: readonly string[],
  rows: readonly (readonly (string | number)[])[],
): Promise<void> {
  const lines = [head, head.map((title) => "-".repeat(title.length)), ...rows].map((line) =>
    line.map((cell) => printable(String(cell))),
  );
  // Measuring wide characters is slow, and so is loading the tables for it.
  const isPlain = lines.every((line) => line.every((cell) => PLAIN_ASCII.test(cell)));
  const measure = isPlain ? undefined : (await import("string-width")).default;
  const widthOf = (cell: string): number => measure?.(cell) ?? cell.length;

  const widths = head.map((_, column) =>
    lines.reduce((widest, line) => Math.max(widest, widthOf(line[column] ?? "")), 0),
  );
  const padded = (cell: string, column: number): string =>
    cell + " ".repeat(Math.max(0, (widths[column] ?? 0) - widthOf(cell)));
  await write(lines.map((line) => `${line.map(padded).join("  ").trimEnd()}\n`).join(""));
}

/** `Name: value` lines with the values aligned. A field with no value is left out. */
export function printFields(fields: readonly (readonly [string, string | undefined])[]): void {
  const width = Math.max(...fields.map(([name]) => name.length)) + 2;
  for (const [name, value] of fields) {
    if (value) print(`${name}:`.padEnd(width) + printable(value));
  }
}

/** `2030-01-31 09:00:00 UTC`. */
export function formatTime(time: Date | string): string {
  return `${new Date(time).toISOString().slice(0, 19).replace("T", " ")} UTC`;
}
