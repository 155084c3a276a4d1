import { printable } from "./printable.js";

/** One CSV record with its line end. No cell runs as a formula, or acts on a terminal. */
export function csvLine(cells: readonly (string | number)[]): string {
  return `${cells.map(csvCell).join(",")}\r\n`;
}

function csvCell(cell: string | number): string {
  if (typeof cell === "number") return String(cell);
  const text = printable(cell).replace(/^(?=\s*[=+\-@＝＋－＠])/, "'");
  // Where a spreadsheet splits at semicolons, an unquoted one would start a new cell.
  return /[",;]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}
