import { printable } from "../../common/printable.js";
import { displayWidth, printableSlices } from "./text.js";

/** The fields of an ErrorResponse or a NoticeResponse that people are shown. */
export interface ServerMessage {
  readonly severity?: string;
  readonly message?: string;
  readonly detail?: string;
  readonly hint?: string;
  readonly position?: string;
  readonly internalPosition?: string;
  readonly internalQuery?: string;
  readonly where?: string;
}

/** How many characters are quoted on each side of an error's position. */
const EXCERPT = 40;

/** It starts with ERROR whatever the server's language. */
export function* renderError(error: ServerMessage, sql = ""): Generator<string, void> {
  yield* field("ERROR", error.message);
  if (error.position !== undefined) yield pointAt(sql, Number(error.position));
  else if (error.internalPosition !== undefined) {
    yield pointAt(error.internalQuery ?? "", Number(error.internalPosition));
  }
  yield* field("DETAIL", error.detail);
  yield* field("HINT", error.hint);
  yield* field("QUERY", error.internalQuery);
  yield* field("CONTEXT", error.where);
}

export function* renderNotice(notice: ServerMessage): Generator<string, void> {
  yield* field(printable(notice.severity ?? "NOTICE"), notice.message);
  yield* field("DETAIL", notice.detail);
  yield* field("HINT", notice.hint);
}

function* field(label: string, text: string | undefined): Generator<string, void> {
  if (text === undefined) return;
  yield `${label}: `;
  yield* printableSlices(text);
  yield "\n";
}

/** `position` counts characters from 1. */
function pointAt(sql: string, position: number): string {
  let offset = 0;
  let lineStart = 0;
  let lineNumber = 1;
  for (let seen = 1; seen < position && offset < sql.length; seen++) {
    if (sql[offset] === "\n") [lineStart, lineNumber] = [offset + 1, lineNumber + 1];
    offset += (sql.codePointAt(offset) ?? 0) > 0xffff ? 2 : 1;
  }
  const before = Array.from(sql.slice(Math.max(lineStart, offset - 4 * EXCERPT), offset));
  const after = Array.from(sql.slice(offset, offset + 4 * EXCERPT).split("\n", 1)[0] ?? "");
  const show = (characters: string[]): string =>
    printable(characters.join("").replaceAll("\t", " "));

  const cut = before.length > EXCERPT ? "..." : "";
  const left = `LINE ${lineNumber}: ${cut}${show(before.slice(-EXCERPT))}`;
  const right = show(after.slice(0, EXCERPT)) + (after.length > EXCERPT ? "..." : "");
  return `${left}${right}\n${" ".repeat(displayWidth(left))}^\n`;
}
