import { once } from "node:events";
import { printable, printableLines } from "../common/printable.js";
import type { Format } from "./flags.js";

const BORDERS =
  "top top-mid top-left top-right bottom bottom-mid bottom-left bottom-right left left-mid mid mid-mid right right-mid middle";
const NO_BORDERS = Object.fromEntries(BORDERS.split(" ").map((name) => [name, ""]));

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
  // JSON.stringify leaves some characters raw that a terminal would act on.
  const text = JSON.stringify(value, null, 2).replace(/[^\n -~]/g, (mark) =>
    printable(mark) === mark ? mark : `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
  process.stdout.write(`${text}\n`);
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

/** Columns with no borders, a line for each row, so that grep and awk work on them. */
export async function printTable(
  head: readonly string[],
  rows: readonly (readonly (string | number)[])[],
): Promise<void> {
  const { default: Table } = await import("cli-table3");
  const lines = [head, head.map((title) => "-".repeat(title.length)), ...rows];
  const table = new Table({
    chars: NO_BORDERS,
    style: { head: [], border: [], compact: true, "padding-left": 0, "padding-right": 2 },
  });
  for (const line of lines) table.push(line.map((cell) => printable(String(cell))));
  const text = table
    .toString()
    .split("\n")
    .map((line) => line.trimEnd());
  await write(`${text.join("\n")}\n`);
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

/** Quotes text, where needed, as one word for a POSIX shell. */
export function shellWord(text: string): string {
  return /^[\w@%+:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
