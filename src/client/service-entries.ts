// Edits the text of a libpq service file. The text holds one character for each byte of the file,
// so that the user's own entries come back exactly, whatever their encoding.
import { PosternError } from "../common/errors.js";
import type { LibpqParameters } from "./direct-connection.js";

const MARK = "# Written by postern db login, and removed by postern db logout.";
// libpq refuses the whole file over one longer line.
const MAX_LINE_BYTES = 1000;
const HEADER = /^(?:\xef\xbb\xbf)?[ \t]*\[([^\]]*)\]/;

interface Section {
  readonly name: string;
  readonly start: number;
  /** After its last setting. Comments below that belong to what follows. */
  readonly end: number;
  readonly body: readonly string[];
}

/** Adds the entry or brings it up to date. Lines that the user added to it stay. */
export function withEntry(text: string, name: string, parameters: LibpqParameters): string {
  const lines = splitLines(text);
  const newline = lines[0]?.endsWith("\r\n") ? "\r\n" : "\n";
  const settings = Object.entries(parameters).flatMap(([key, value]) =>
    value === undefined ? [] : [settingLine(key, value)],
  );
  const ours = [MARK, ...settings].map((line) => line + newline);

  const section = sectionsOf(lines).find((each) => each.name === asBytes(name));
  if (section === undefined) {
    const gap = text === "" ? "" : text.endsWith("\n") ? newline : newline + newline;
    return [text, gap, `[${asBytes(name)}]${newline}`, ...ours].join("");
  }
  if (!has(section, MARK) && !has(section, settingLine("sslcert", parameters.sslcert ?? ""))) {
    throw new PosternError(
      "already_exists",
      `the service file has an entry [${name}] that postern did not write`,
      "Rename or remove that entry, or set PGSERVICEFILE to another file.",
    );
  }
  const theirs = section.body.filter(
    (line) => trim(line) !== MARK && !Object.hasOwn(parameters, trim(line.split("=")[0] ?? "")),
  );
  return lines.toSpliced(section.start + 1, section.body.length, ...ours, ...theirs).join("");
}

/** Removes the entry, unless it has passed to another certificate file, and so to another login. */
export function withoutEntry(text: string, name: string, certFile: string): string {
  const lines = splitLines(text);
  const section = sectionsOf(lines).find((each) => each.name === asBytes(name));
  if (section === undefined || !has(section, settingLine("sslcert", certFile))) return text;

  const isBlank = (index: number): boolean => trim(lines[index] ?? "none") === "";
  const start = isBlank(section.start - 1) ? section.start - 1 : section.start;
  const end = section.start === 0 && isBlank(section.end) ? section.end + 1 : section.end;
  return lines.toSpliced(start, end - start).join("");
}

function sectionsOf(lines: readonly string[]): Section[] {
  const starts = lines.flatMap((line, index) => (HEADER.test(line) ? [index] : []));
  return starts.map((start, position) => {
    const below = lines.slice(start + 1, starts[position + 1]);
    const body = below.slice(0, below.findLastIndex((line) => /^[^#]/.test(trim(line))) + 1);
    const name = HEADER.exec(lines[start] ?? "")?.[1] ?? "";
    return { name, start, end: start + 1 + body.length, body };
  });
}

/** libpq has no quoting here: it takes the rest of the line, less the blanks at its end. */
function settingLine(key: string, value: string): string {
  const line = asBytes(`${key}=${value}`);
  if (/\p{Cc}| $/u.test(value) || line.length > MAX_LINE_BYTES) {
    throw new PosternError(
      "invalid_input",
      `a service file cannot hold this ${key}: it has a control character, ends in a space or is over ${MAX_LINE_BYTES} bytes`,
      "Use `postern db connect` or `postern proxy db --tunnel` instead.",
    );
  }
  return line;
}

function has(section: Section, line: string): boolean {
  return section.body.some((each) => trim(each) === line);
}

function splitLines(text: string): string[] {
  return text.match(/[^\n]*\n|[^\n]+/g) ?? [];
}

/** String.trim would also take 0xA0, which is part of many UTF-8 characters. */
function trim(line: string): string {
  return line.replace(/^[ \t]+|[ \t\r\n]+$/g, "");
}

function asBytes(text: string): string {
  return Buffer.from(text).toString("latin1");
}
