import { printable } from "../../common/printable.js";
import type { Column, Row } from "./table.js";
import { displayWidth, pad, printableSlices, type MeasuredText } from "./text.js";

/** psql's expanded format: a line for each column. Values of any size pass a piece at a time. */
export function* renderRecords(
  columns: readonly Column[],
  rows: readonly Row[],
  layout: { firstNumber: number; nullMark: MeasuredText; screenWidth: number },
): Generator<string, void> {
  const names = columns.map(({ name }) => printable(name));
  const nameWidth = Math.max(...names.map(displayWidth));
  const labels = names.map((text) => pad({ text, width: displayWidth(text) }, nameWidth, "left"));
  const valueWidth = rows
    .flat()
    .map((value) => value?.slice(0, layout.screenWidth))
    .map((start) => (start === undefined ? layout.nullMark.width : displayWidth(start)))
    .reduce((most, width) => Math.max(most, width), 0);
  const rule = `${"-".repeat(nameWidth + 1)}+${"-".repeat(valueWidth + 1)}`;
  const nextLine = `\n${" ".repeat(nameWidth)} | `;

  for (const [index, row] of rows.entries()) {
    const title = `-[ RECORD ${layout.firstNumber + index} ]`;
    yield `${title}${rule.slice(title.length, layout.screenWidth)}\n`;
    for (const [column, value] of row.entries()) {
      yield `${labels[column] ?? ""} | `;
      if (value === null) yield layout.nullMark.text;
      else for (const slice of printableSlices(value)) yield slice.replaceAll("\n", nextLine);
      yield "\n";
    }
  }
}
