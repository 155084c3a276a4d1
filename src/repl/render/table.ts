import Table from "cli-table3";
import { pad, showLines, widest, type Alignment, type MeasuredText } from "./text.js";

export interface Column {
  readonly name: string;
  readonly alignment: Alignment;
}
export type Row = readonly (string | null)[];

type Cell = readonly MeasuredText[];

const NO_BORDERS = Object.fromEntries(
  ["top", "bottom"]
    .flatMap((edge) => [edge, `${edge}-mid`, `${edge}-left`, `${edge}-right`])
    .concat("left", "left-mid", "right", "right-mid")
    .map((part) => [part, ""]),
);
const BLANK: MeasuredText = { text: "", width: 0 };
// cli-table3 builds a table in one piece, and holds up every other session while it does.
const MOST_CELLS_AT_ONCE = 500;
const MOST_CHARS_AT_ONCE = 32 * 1024;

/** psql's aligned format, a page at a time. Columns only widen, and then the heading is repeated. */
export class AlignedTable {
  private readonly heading: Cell[];
  private widths: number[];
  private headed = false;

  constructor(
    private readonly columns: readonly Column[],
    private readonly nullMark: MeasuredText,
  ) {
    this.heading = columns.map(({ name }) => showLines(name));
    this.widths = this.heading.map(widest);
  }

  /** The width of the last page. */
  get width(): number {
    return this.widths.reduce((sum, width) => sum + width + 3, -1);
  }

  /** Has the next page start with the heading. */
  interrupt(): void {
    this.headed = false;
  }

  page(rows: readonly Row[]): Iterable<string> {
    const body = rows.map((row) =>
      row.map((value) => (value === null ? [this.nullMark] : showLines(value))),
    );
    const widths = this.widths.map((width, column) =>
      body.reduce((most, row) => Math.max(most, widest(row[column] ?? [])), width),
    );
    const needsHeading = !this.headed || widths.some((width, i) => width !== this.widths[i]);
    this.widths = widths;
    this.headed = true;

    if (!needsHeading) return this.streamed(body, widths);
    const lines = [this.heading, ...body].reduce((sum, row) => sum + heightOf(row), 0);
    const isSmall =
      body.length > 0 &&
      lines * widths.length <= MOST_CELLS_AT_ONCE &&
      lines * this.width <= MOST_CHARS_AT_ONCE;
    return isSmall ? [this.whole(body, widths)] : this.streamed(body, widths, this.heading);
  }

  private whole(body: readonly Cell[][], widths: readonly number[]): string {
    const contents = (row: readonly Cell[]): string[] =>
      row.map((cell, column) =>
        cell.map((_, line) => this.cellLine(row, column, line, widths)).join("\n"),
      );
    const table = new Table({
      head: contents(this.heading),
      chars: { ...NO_BORDERS, mid: "-", "mid-mid": "+", middle: "|" },
      style: { head: [], border: [], compact: true, "padding-left": 1, "padding-right": 0 },
    });
    table.push(...body.map(contents));
    return `${table.toString().split("\n").map(trimSpaces).join("\n")}\n`;
  }

  private *streamed(
    body: readonly Cell[][],
    widths: readonly number[],
    heading?: Cell[],
  ): Generator<string, void> {
    for (const row of heading === undefined ? body : [heading, ...body]) {
      for (let line = 0, height = heightOf(row); line < height; line++) {
        const cells = row.map((_, column) => this.cellLine(row, column, line, widths));
        yield `${trimSpaces(` ${cells.join("| ")}`)}\n`;
      }
      if (row === heading) yield `${widths.map((width) => "-".repeat(width + 2)).join("+")}\n`;
    }
  }

  /** Ends in a plus sign where the value goes on in the next line. */
  private cellLine(
    row: readonly Cell[],
    column: number,
    line: number,
    widths: readonly number[],
  ): string {
    const cell = row[column] ?? [];
    const alignment = row === this.heading ? "center" : this.columns[column]?.alignment;
    const padded = pad(cell[line] ?? BLANK, widths[column] ?? 0, alignment ?? "left");
    return padded + (line < cell.length - 1 ? "+" : " ");
  }
}

function heightOf(row: readonly Cell[]): number {
  return row.reduce((most, cell) => Math.max(most, cell.length), 0);
}

function trimSpaces(line: string): string {
  let end = line.length;
  while (line[end - 1] === " ") end--;
  return line.slice(0, end);
}
