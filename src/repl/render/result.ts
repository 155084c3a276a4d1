import { printable, printableLines } from "../../common/printable.js";
import { renderRecords } from "./records.js";
import type { Screen } from "./screen.js";
import { AlignedTable, type Column, type Row } from "./table.js";
import { displayWidth, type MeasuredText } from "./text.js";

export type Expanded = "on" | "off" | "auto";

const PAGE_ROWS = 1000;
const PAGE_CHARS = 256 * 1024;
/** A longer row is shown as a record: padding the others to its width would help no one. */
const LONGEST_ALIGNED_ROW = 64 * 1024;
/** How long rows wait for their page to fill. */
const PAGE_WAIT_MS = 50;

/** Shows one result's rows as they come, and keeps no more than a page of them. */
export class ResultPrinter {
  count = 0;
  private rows: Row[] = [];
  private chars = 0;
  private timer: NodeJS.Timeout | undefined;
  private expanded: Expanded;
  private title: string | undefined;
  private readonly nullMark: MeasuredText;
  private readonly table: AlignedTable;

  constructor(
    private readonly screen: Screen,
    private readonly columns: readonly Column[],
    options: { expanded: Expanded; title?: string },
  ) {
    this.expanded = options.expanded;
    this.title = options.title;
    this.nullMark = { text: screen.isTerminal ? "\x1b[2mNULL\x1b[22m" : "NULL", width: 4 };
    this.table = new AlignedTable(columns, this.nullMark);
  }

  add(row: Row): void {
    const chars = row.reduce((sum, value) => sum + (value?.length ?? 0) + 1, 0);
    if (chars > LONGEST_ALIGNED_ROW) {
      this.flush();
      this.count++;
      this.showRecords([row]);
      return;
    }
    this.count++;
    this.rows.push(row);
    this.chars += chars;
    if (this.rows.length >= PAGE_ROWS || this.chars >= PAGE_CHARS) this.flush();
    else this.timer ??= setTimeout(() => this.flush(), PAGE_WAIT_MS);
  }

  /** Shows all of a result that is already in memory, as one page. */
  addAll(rows: Row[]): void {
    this.count += rows.length;
    this.rows = rows;
  }

  flush(): void {
    const rows = this.takePage();
    if (rows.length > 0) this.show(rows);
  }

  /** Without footers, the number of rows is given. */
  finish(footers?: readonly string[]): void {
    if (this.count === 0) this.show([]);
    this.flush();
    const counted = this.expanded !== "on" || this.count === 0;
    const lines = footers ?? (counted ? [`(${countRows(this.count)})`] : []);
    this.screen.write(`${lines.map((line) => `${printableLines(line)}\n`).join("")}\n`);
  }

  /** Removes the rows that have not been shown yet. */
  takePage(): Row[] {
    const { rows } = this;
    clearTimeout(this.timer);
    this.timer = undefined;
    this.rows = [];
    this.chars = 0;
    return rows;
  }

  private show(rows: readonly Row[]): void {
    if (this.columns.length === 0) return;
    const page = this.expanded === "on" ? [] : this.table.page(rows);
    if (this.expanded === "auto") {
      this.expanded = rows.length > 0 && this.table.width > this.screen.columns ? "on" : "off";
    }
    if (this.expanded === "on") {
      this.showRecords(rows);
      return;
    }
    this.showTitle(this.table.width);
    this.screen.write(page);
  }

  private showRecords(rows: readonly Row[]): void {
    this.showTitle(0);
    this.table.interrupt();
    this.screen.write(
      renderRecords(this.columns, rows, {
        firstNumber: this.count - rows.length + 1,
        nullMark: this.nullMark,
        screenWidth: this.screen.columns,
      }),
    );
  }

  private showTitle(tableWidth: number): void {
    if (this.title === undefined) return;
    const title = printable(this.title);
    const indent = Math.max(0, Math.floor((tableWidth - displayWidth(title)) / 2));
    this.screen.write(`${" ".repeat(indent)}${title}\n`);
    this.title = undefined;
  }
}

export function countRows(count: number): string {
  return count === 1 ? "1 row" : `${count} rows`;
}
