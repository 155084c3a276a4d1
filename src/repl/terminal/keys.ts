import { StringDecoder } from "node:string_decoder";

const BINDINGS = {
  enter: ["\r", "\n"],
  interrupt: ["\x03"],
  complete: [],
  "paste-end": [],
  "delete-or-end": ["\x04"],
  backspace: ["\x7f", "\b"],
  delete: ["\x1b[3~"],
  left: ["\x02", "\x1b[D", "\x1bOD"],
  right: ["\x06", "\x1b[C", "\x1bOC"],
  up: ["\x10", "\x1b[A", "\x1bOA"],
  down: ["\x0e", "\x1b[B", "\x1bOB"],
  home: ["\x01", "\x1b[H", "\x1bOH", "\x1b[1~", "\x1b[7~"],
  end: ["\x05", "\x1b[F", "\x1bOF", "\x1b[4~", "\x1b[8~"],
  "word-left": ["\x1bb", "\x1b[1;5D", "\x1b[1;3D"],
  "word-right": ["\x1bf", "\x1b[1;5C", "\x1b[1;3C"],
  "cut-word-left": ["\x17", "\x1b\x7f"],
  "cut-word-right": ["\x1bd", "\x1b[3;5~"],
  "cut-to-start": ["\x15"],
  "cut-to-end": ["\x0b"],
  yank: ["\x19"],
  search: ["\x12"],
  "leave-search": ["\x07"],
  "clear-screen": ["\x0c"],
} as const;

export type KeyName = keyof typeof BINDINGS;
export type Key = KeyName | { readonly text: string; readonly pasted: boolean };

const KEYS = new Map<string, KeyName>(
  Object.entries(BINDINGS).flatMap(([name, codes]) => codes.map((code) => [code, name as KeyName])),
);
const PASTE_START = "\x1b[200~";
const PASTE_END = "\x1b[201~";
/* eslint-disable no-control-regex -- keys are control characters */
const TEXT = /[^\x00-\x08\n-\x1f\x7f]+/y;
const SEQUENCE = /\x1b(?:\[[0-?]{0,32}[ -/]{0,4}[@-~]|O[@-~]|[bfd\x7f])|[^]/y;
const UNFINISHED_SEQUENCE = /\x1b(?:\[[0-?]{0,32}[ -/]{0,4}|O)?$/y;
/* eslint-enable no-control-regex */
/** More than this in one read was not typed. */
const LONGEST_TYPED = 256;

/** Turns a terminal's bytes into keys, wherever the bytes are cut. */
export class KeyDecoder {
  private readonly utf8 = new StringDecoder("utf8");
  private held = "";
  private afterReturn = false;
  private pasting = false;

  *decode(chunk: Buffer): Generator<Key, void> {
    const decoded = this.utf8.write(chunk);
    if (decoded === "") return;
    const fresh = this.afterReturn && decoded.startsWith("\n") ? decoded.slice(1) : decoded;
    this.afterReturn = decoded.endsWith("\r");
    const input = this.held + fresh.replace(/\r\n?/g, "\n").replaceAll("\0", "");
    this.held = "";
    // Where a terminal does not mark pastes, a tab is a key only at the end of a short read.
    const mayBeTyped = input.length <= LONGEST_TYPED && !input.includes("\n");

    for (let at = 0; at < input.length;) {
      if (this.pasting) {
        at = yield* this.pasted(input, at);
        continue;
      }
      const text = matchAt(TEXT, input, at);
      if (text !== undefined) {
        at += text.length;
        const typed = mayBeTyped && at === input.length ? text.replace(/\t+$/, "") : text;
        if (typed !== "") yield { text: typed, pasted: false };
        if (typed !== text) yield "complete";
        continue;
      }
      this.held = matchAt(UNFINISHED_SEQUENCE, input, at) ?? "";
      if (this.held !== "") return;
      const sequence = matchAt(SEQUENCE, input, at) ?? "";
      at += sequence.length;
      this.pasting = sequence === PASTE_START;
      const key = KEYS.get(sequence);
      if (key !== undefined) yield key;
    }
  }

  /** Everything up to the closing mark is text. Returns where it stopped. */
  private *pasted(input: string, from: number): Generator<Key, number> {
    const end = input.indexOf(PASTE_END, from);
    if (end < 0) {
      const tail = input.slice(Math.max(from, input.lastIndexOf("\x1b")));
      this.held = PASTE_END.startsWith(tail) ? tail : "";
    }
    yield {
      text: input.slice(from, end < 0 ? input.length - this.held.length : end),
      pasted: true,
    };
    if (end < 0) return input.length;
    this.pasting = false;
    yield "paste-end";
    return end + PASTE_END.length;
  }
}

function matchAt(pattern: RegExp, text: string, at: number): string | undefined {
  pattern.lastIndex = at;
  return pattern.exec(text)?.[0];
}
