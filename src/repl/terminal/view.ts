import type { Screen } from "../render/screen.js";
import { displayWidth, showLines } from "../render/text.js";

interface Layout {
  /** A row that ends a line has its line feed. The terminal wraps the others by itself. */
  readonly rows: string[];
  readonly cursorRow: number;
  readonly cursorColumn: number;
  readonly endsAtMargin: boolean;
}

/** Draws the prompt and the line being edited, and knows how to take them back. */
export class LineView {
  private cursorRow = 0;
  private columns = 0;
  /** What is on the screen, while the cursor is at its end and more can simply be added. */
  private appendable: string | undefined = "";

  constructor(private readonly screen: Screen) {}

  /** The cursor cannot go above the screen, so only as many rows as fit are drawn, unless `whole`. */
  draw(text: string, cursor: number, whole = false): void {
    const layout = layOut(text, cursor, this.screen.columns);
    const height = whole ? layout.rows.length : this.screen.rows - 1;
    const top = Math.max(0, layout.cursorRow - height + 1);
    const rows = layout.rows.slice(top, top + height);
    const isCut = top + height < layout.rows.length;
    const shown = isCut ? rows.join("").replace(/\n$/, "") : rows.join("");

    const isResized = this.columns !== this.screen.columns;
    this.columns = this.screen.columns;
    if (isResized || this.appendable === undefined || !shown.startsWith(this.appendable))
      this.erase();
    let output = shown.slice(this.appendable?.length);
    // A terminal wraps only when the next character comes.
    if (layout.endsAtMargin && !isCut) output += " \r";
    this.cursorRow = layout.cursorRow - top;
    if (cursor < text.length) {
      output += `${move(rows.length - 1 - this.cursorRow, "A")}\r${move(layout.cursorColumn, "C")}`;
    }
    this.appendable = cursor === text.length && top === 0 ? shown : undefined;
    if (output !== "") this.screen.write(output);
  }

  /** Leaves the text on the screen, and the cursor on a fresh line below it. */
  finish(text: string): void {
    this.draw(text, text.length, true);
    this.screen.write("\n");
    this.forget();
  }

  erase(): void {
    if (this.appendable !== "") this.screen.write(`${move(this.cursorRow, "A")}\r\x1b[J`);
    this.forget();
  }

  private forget(): void {
    this.cursorRow = 0;
    this.appendable = "";
  }
}

function layOut(text: string, cursor: number, columns: number): Layout {
  const show = (part: string): string =>
    showLines(part)
      .map((line) => line.text)
      .join("\n");
  const shown = show(text);
  const shownCursor = cursor === text.length ? shown.length : show(text.slice(0, cursor)).length;

  const rows: string[] = [];
  let [rowStart, at, column] = [0, 0, 0];
  let position: [row: number, column: number] | undefined;
  const endRow = (): void => {
    rows.push(shown.slice(rowStart, at));
    [rowStart, column] = [at, 0];
  };
  for (const character of shown) {
    const width = character === "\n" ? 0 : displayWidth(character);
    if (column + width > columns) endRow();
    if (at === shownCursor) position = [rows.length, Math.min(column, columns - 1)];
    at += character.length;
    column += width;
    if (character === "\n") endRow();
  }
  const endsAtMargin = column === columns;
  if (endsAtMargin) endRow();
  const [cursorRow, cursorColumn] = position ?? [rows.length, column];
  endRow();
  return { rows, cursorRow, cursorColumn, endsAtMargin };
}

function move(count: number, direction: "A" | "C"): string {
  return count > 0 ? `\x1b[${count}${direction}` : "";
}
