import { splitStatements } from "../../sql/statements.js";
import type { Dialect } from "../../sql/tokens.js";
import type { Screen } from "../render/screen.js";
import type { Keyboard } from "./keyboard.js";
import type { Key } from "./keys.js";

/** A paste that the terminal does not mark is over after a pause this long. */
const QUIET_MS = 300;
/** So much of the discarded text is kept, to find the statement's end by its quotes. */
const KEPT_CHARS = 512 * 1024;
const STILL_DISCARDING = "Input is discarded up to that statement's end. Ctrl-C starts afresh.\n";

/**
 * Drops the rest of an oversized paste. Its tail could be a statement of its own, so a pause alone
 * does not end it: a slow network makes pauses too.
 */
export async function discardRest(
  keyboard: Keyboard,
  screen: Screen,
  oversized: { start: string; inMarkedPaste: boolean; dialect: Dialect; message: string },
): Promise<void> {
  let { start: text, message } = oversized;
  let isWhole = true;
  for (;;) {
    await keyboard.wait(QUIET_MS);
    const key = keyboard.take();
    if (key === "interrupt" || (key === "paste-end" && oversized.inMarkedPaste)) break;
    if (key !== undefined) {
      text += textOf(key);
      if (text.length > KEPT_CHARS) [text, isWhole] = [text.slice(-100), false];
      continue;
    }
    if (keyboard.ended) break;
    if (!oversized.inMarkedPaste) {
      const hasEnded = isWhole ? endsStatement(text, oversized.dialect) : /;\s*$/.test(text);
      if (hasEnded) break;
      if (message !== "") screen.write(message + STILL_DISCARDING);
      message = "";
    }
    await keyboard.wait();
  }
  screen.write(message);
}

/** Drops typed-ahead lines up to the `\.` that ends a COPY's data, if it is among them. */
export function discardCopyData(keyboard: Keyboard): void {
  const keys = keyboard.peekAll();
  const end = keys.findIndex((key) => /^\\\.$/m.test(textOf(key)));
  for (let dropped = 0; dropped <= end; dropped++) keyboard.take();
}

function endsStatement(text: string, dialect: Dialect): boolean {
  let terminated = true;
  for (const statement of splitStatements(text, dialect)) terminated = statement.terminated;
  // One line of nothing but words and numbers, and then Enter, has no rest to wait for.
  return terminated || /^[\w ]*\n$/.test(text);
}

function textOf(key: Key): string {
  return typeof key !== "string" ? key.text : key === "enter" ? "\n" : "";
}
