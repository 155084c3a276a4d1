// Control characters, and the marks that reorder text or break a line.
const UNSAFE = /[\p{Cc}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu;

/** Makes text safe for one line of a terminal: every control character is shown as an escape. */
export function printable(text: string): string {
  return text.replace(UNSAFE, escape);
}

/** Like `printable`, but line feeds and tabs stay. */
export function printableLines(text: string): string {
  return text.replace(UNSAFE, (mark) => (mark === "\n" || mark === "\t" ? mark : escape(mark)));
}

/** The same JSON, with escapes for what JSON.stringify leaves raw and a terminal would act on. */
export function printableJson(json: string): string {
  return json.replace(/[^\n -~]/g, (mark) =>
    printable(mark) === mark ? mark : `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

function escape(mark: string): string {
  if (mark === "\n") return "\\n";
  if (mark === "\r") return "\\r";
  if (mark === "\t") return "\\t";
  const hex = mark.charCodeAt(0).toString(16).toUpperCase();
  return hex.length <= 2 ? `\\x${hex.padStart(2, "0")}` : `\\u${hex.padStart(4, "0")}`;
}
