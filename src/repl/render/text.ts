import stringWidth from "string-width";
import { printable, printableLines } from "../../common/printable.js";

const PLAIN = /^[ -~]*$/;
const TAB_STOP = 8;
const SLICE_CHARS = 16 * 1024;
// Each width plus one, so that 0 means not yet known.
const knownWidths = new Uint8Array(0x110000);

/** Safe text for one line of a terminal, and how many cells it takes. */
export interface MeasuredText {
  readonly text: string;
  readonly width: number;
}

/** Code point by code point, as terminals count. Cutting long text into graphemes is quadratic. */
export function displayWidth(text: string): number {
  if (PLAIN.test(text)) return text.length;
  let width = 0;
  for (const character of text) {
    const code = character.codePointAt(0) ?? 0;
    width += (knownWidths[code] ||= stringWidth(character) + 1) - 1;
  }
  return width;
}

/** A value's lines, with tabs expanded and control characters spelled out. */
export function showLines(value: string): MeasuredText[] {
  if (PLAIN.test(value)) return [{ text: value, width: value.length }];
  return value.split("\n").map((line) => {
    let text = "";
    let width = 0;
    for (const [index, part] of line.split("\t").entries()) {
      const gap = index === 0 ? 0 : TAB_STOP - (width % TAB_STOP);
      const safe = printable(part);
      text += " ".repeat(gap) + safe;
      width += gap + displayWidth(safe);
    }
    return { text, width };
  });
}

/** `printableLines` for text of any length, a piece at a time. */
export function* printableSlices(text: string): Generator<string, void> {
  for (let start = 0; start < text.length;) {
    let end = start + SLICE_CHARS;
    if ((text.codePointAt(end - 1) ?? 0) > 0xffff) end++;
    yield printableLines(text.slice(start, end));
    start = end;
  }
}

export type Alignment = "left" | "right" | "center";

export function pad({ text, width }: MeasuredText, to: number, alignment: Alignment): string {
  const room = Math.max(0, to - width);
  const before = alignment === "left" ? 0 : alignment === "right" ? room : Math.floor(room / 2);
  return " ".repeat(before) + text + " ".repeat(room - before);
}

export function widest(lines: readonly MeasuredText[]): number {
  return lines.reduce((most, line) => Math.max(most, line.width), 0);
}
