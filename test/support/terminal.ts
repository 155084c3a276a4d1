import headless from "@xterm/headless";
import { setTimeout as sleep } from "node:timers/promises";

const PROMPT = /^\S+[=\-'"$(*][*!]?[>#] ?$/;
const LONGEST_WAIT = 60_000;

/** A terminal emulator, so that tests read what a person would see. */
export class Emulator {
  /** Every byte that it has been sent. */
  raw = "";
  private readonly xterm: headless.Terminal;
  private readonly decoder = new TextDecoder();
  private undrawn = 0;

  constructor(
    readonly send: (keys: string | Buffer) => void,
    size = { cols: 120, rows: 40 },
  ) {
    this.xterm = new headless.Terminal({ ...size, scrollback: 20_000, allowProposedApi: true });
  }

  draw(bytes: Uint8Array, done?: () => void): void {
    this.raw += this.decoder.decode(bytes, { stream: true });
    this.undrawn++;
    this.xterm.write(bytes, () => {
      this.undrawn--;
      done?.();
    });
  }

  /** The screen and its scrollback, with wrapped lines joined. */
  get lines(): string[] {
    const { active } = this.xterm.buffer;
    const lines: string[] = [];
    for (let row = 0; row < active.length; row++) {
      const line = active.getLine(row)!;
      const text = line.translateToString(true);
      if (line.isWrapped && lines.length > 0) lines[lines.length - 1] += text;
      else lines.push(text);
    }
    return lines.join("\n").replace(/ +$/gm, "").trimEnd().split("\n");
  }

  get lastLine(): string {
    return this.lines.at(-1)!;
  }

  get cursorColumn(): number {
    return this.xterm.buffer.active.cursorX;
  }

  async until(what: string | RegExp | (() => unknown)): Promise<void> {
    const isMet = () => {
      if (typeof what === "function") return what();
      const text = this.lines.join("\n");
      return typeof what === "string" ? text.includes(what) : what.test(text);
    };
    for (const deadline = Date.now() + LONGEST_WAIT; this.undrawn > 0 || !isMet(); await sleep(3)) {
      if (Date.now() > deadline) {
        throw new Error(`waited in vain for ${what}:\n${this.lines.slice(-30).join("\n")}`);
      }
    }
  }

  prompt(): Promise<void> {
    return this.until(() => PROMPT.test(this.lastLine));
  }

  /** Presses keys, waits for the next prompt, and gives the lines since the last one. */
  async press(keys: string | Buffer): Promise<string[]> {
    const from = this.lines.length - 1;
    this.send(keys);
    await this.until(() => this.lines.length - 1 > from && PROMPT.test(this.lastLine));
    return this.lines.slice(from);
  }

  /** Enters one line, and gives what is shown between it and the next prompt. */
  async enter(line: string): Promise<string> {
    return (await this.press(`${line}\r`)).slice(1, -1).join("\n").trimEnd();
  }
}

/** As a terminal sends a paste once it has been asked to mark them. */
export const marked = (text: string): string => `\x1b[200~${text}\x1b[201~`;
