import type { Readable } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import { printable } from "../../common/printable.js";
import type { Dialect } from "../../sql/tokens.js";
import type { Completions } from "../completion/complete.js";
import type { History } from "../input/history.js";
import { isLongerThan, type InputEvent, type LineInput } from "../input/line-input.js";
import type { Screen } from "../render/screen.js";
import { displayWidth, pad, widest } from "../render/text.js";
import { discardCopyData, discardRest } from "./discard.js";
import { Keyboard, type KeyboardEvents } from "./keyboard.js";
import type { Key } from "./keys.js";
import { Line } from "./line.js";
import { HistorySearch } from "./search.js";
import { LineView } from "./view.js";

export type Input = Readable & { isTTY?: boolean; setRawMode?(raw: boolean): unknown };

interface EditorOptions extends KeyboardEvents {
  readonly history: History;
  readonly maxChars: number;
  /** Is given the statement on each side of the cursor. Gives nothing where a tab is just a tab. */
  readonly complete: (before: string, after: string) => Promise<Completions | undefined>;
}

interface Editing {
  readonly prompt: string;
  readonly line: Line;
  search?: HistorySearch;
}

const MOST_LISTED = 100;
const KEYS_PER_TURN = 200;

/**
 * Line editing on a terminal. node:readline will not do on a server: it takes quadratic time over a
 * long paste, has no limit on a line, and obeys the TERM of the process.
 */
export class LineEditor implements LineInput {
  private readonly keyboard: Keyboard;
  private readonly view: LineView;
  private editing: Editing | undefined;
  private inMarkedPaste = false;

  constructor(
    private readonly input: Input,
    private readonly screen: Screen,
    private readonly options: EditorOptions,
  ) {
    input.setRawMode?.(true);
    this.keyboard = new Keyboard(input, options);
    this.view = new LineView(screen);
    // Asks the terminal to mark pastes.
    screen.write("\x1b[?2004h");
  }

  async read(prompt: string, pending: string): Promise<InputEvent> {
    const line = new Line(this.options.history.entries);
    const editing: Editing = (this.editing = { prompt, line });
    for (let handled = 1; ; handled++) {
      const key = this.keyboard.take();
      if (key === undefined) {
        if (this.keyboard.ended) return this.leave({ kind: "end" }, line.text);
        this.draw();
        await this.screen.written();
        await this.keyboard.wait();
        continue;
      }
      if (handled % KEYS_PER_TURN === 0) await nextTurn();
      this.inMarkedPaste = typeof key !== "string" && key.pasted;
      if (editing.search?.handle(key)) continue;
      editing.search = undefined;

      if (key === "enter") return this.leave({ kind: "line", text: line.text }, line.text);
      if (key === "interrupt") return this.leave({ kind: "interrupt" }, `${line.text}^C`);
      if (key === "delete-or-end" && line.text === "") return this.leave({ kind: "end" }, "\\q");
      if (key === "search") editing.search = new HistorySearch(this.options.history.entries, line);
      else if (key === "complete") await this.complete(line, pending);
      else this.edit(line, key);

      if (isLongerThan(line.text, this.options.maxChars)) {
        const start = /^.{0,40}/u.exec(line.text)?.[0] ?? "";
        return this.leave({ kind: "too-long", text: line.text }, `${start}...`);
      }
    }
  }

  showAside(text: Iterable<string>): void {
    this.view.erase();
    this.screen.write(text);
    this.draw();
  }

  discardOversized(start: string, dialect: Dialect, message: string): Promise<void> {
    const { keyboard, screen, inMarkedPaste } = this;
    return discardRest(keyboard, screen, { start, inMarkedPaste, dialect, message });
  }

  discardCopyData(): void {
    discardCopyData(this.keyboard);
  }

  close(): void {
    if (this.editing !== undefined) this.view.finish(this.editing.prompt + this.editing.line.text);
    this.editing = undefined;
    this.keyboard.close();
    this.screen.write("\x1b[?2004l");
    this.input.setRawMode?.(false);
  }

  private edit(line: Line, key: Key): void {
    if (typeof key !== "string") line.insert(key.text);
    else if (key === "clear-screen") this.showAside(["\x1b[H\x1b[2J"]);
    else line.edit(key);
  }

  private async complete(line: Line, pending: string): Promise<void> {
    const before = line.text.slice(0, line.cursor);
    const found = await this.options.complete(pending + before, line.text.slice(line.cursor));
    if (found === undefined) {
      line.insert("\t");
      return;
    }
    const { typed, candidates } = found;
    const shared = sharedStart(candidates);
    if (candidates.length === 1) line.insert(shared.endsWith(".") ? shared : `${shared} `, typed);
    else if (shared.length > typed) line.insert(shared, typed);
    else if (candidates.length > 1) this.showAside(listInColumns(candidates, this.screen.columns));
  }

  private draw(): void {
    if (this.editing === undefined) return;
    const { line, search } = this.editing;
    const prompt = search?.prompt ?? this.editing.prompt;
    this.view.draw(prompt + line.text, prompt.length + line.cursor);
  }

  private leave(event: InputEvent, shown: string): InputEvent {
    if (this.editing !== undefined) this.view.finish(this.editing.prompt + shown);
    this.editing = undefined;
    return event;
  }
}

function sharedStart(words: readonly string[]): string {
  const characters = Array.from(words[0] ?? "");
  while (!words.every((word) => word.startsWith(characters.join("")))) characters.pop();
  return characters.join("");
}

function* listInColumns(words: readonly string[], screenWidth: number): Generator<string, void> {
  const shown = words
    .slice(0, MOST_LISTED)
    .map(printable)
    .map((text) => ({ text, width: displayWidth(text) }));
  const width = widest(shown) + 2;
  const perRow = Math.max(1, Math.floor(screenWidth / width));
  for (let first = 0; first < shown.length; first += perRow) {
    const row = shown.slice(first, first + perRow).map((word) => pad(word, width, "left"));
    yield `${row.join("").trimEnd()}\n`;
  }
  if (words.length > MOST_LISTED) yield "... and more\n";
}
