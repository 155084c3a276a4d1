import { readdirSync, readFileSync } from "node:fs";
import { packagePath } from "../../src/common/package.js";

export interface Block {
  readonly line: number;
  readonly language: string;
  readonly file: string | undefined;
  readonly text: string;
  /** The HTML comments just above it. */
  readonly notes: readonly string[];
}

export interface Step {
  readonly command: string;
  readonly shown: string;
}

const FENCED = /^( *)(`{3,})(.*)\n([^]*?)^\1\2$/gm;
const NOTES_AT_END = /(?:<!--(?:(?!-->)[^])*-->\s*)+$/;

/** One word of a shell command, with its quotes. */
export const WORD = /(?:'[^']*'|"(?:\\[^]|[^"\\])*"|\\.|[^\s'"\\|;&()<>]|<[A-Z_]+>)+/;
/** The rest of its first line is group 2, and its text group 3. */
export const HERE_DOCUMENT = /<<-? ?['"]?(\w+)['"]?(.*)\n([^]*?)^\1$/m;

export const read = (path: string) => readFileSync(packagePath(path), "utf8");

export const filesIn = (folder: string) =>
  readdirSync(packagePath(folder), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => `${folder}${entry.parentPath.slice(packagePath(folder).length)}/${entry.name}`)
    .sort();

export const manual = filesIn("docs").filter((path) => path.endsWith(".md"));

export const proseOf = (markdown: string) => markdown.replace(FENCED, "");

export function blocksOf(markdown: string): Block[] {
  return Array.from(markdown.matchAll(FENCED), ({ 1: indent, 3: info, 4: body, index }) => {
    const before = markdown.slice(0, index);
    const [language, file] = info.trim().split(/\s+/);
    const comments = NOTES_AT_END.exec(before)?.[0] ?? "";
    return {
      line: before.split("\n").length,
      language,
      file,
      text: body.replace(new RegExp(`^${indent}`, "gm"), ""),
      notes: Array.from(comments.matchAll(/<!--([^]*?)-->/g), ([, note]) => note.trim()),
    };
  });
}

/** What follows `name:` in each of the block's notes that starts so. */
export const notesOf = ({ notes }: Block, name: string) =>
  notes.filter((note) => note.startsWith(`${name}:`)).map((n) => n.slice(name.length + 1).trim());

/** The commands of a `console` block, each with the output below it. */
export function stepsOf(transcript: string): Step[] {
  const lines = transcript.trimEnd().split("\n");
  if (!lines[0].startsWith("$ ")) throw new Error("a console block starts with `$ command`");
  const steps: Step[] = [];
  while (lines.length > 0) {
    let command = lines.shift().slice(2);
    while (lines.length > 0 && isUnfinished(command)) command += `\n${lines.shift()}`;
    const next = lines.findIndex((line) => line.startsWith("$ "));
    steps.push({ command, shown: lines.splice(0, next < 0 ? lines.length : next).join("\n") });
  }
  return steps;
}

function isUnfinished(command: string): boolean {
  const outside = command
    .replace(HERE_DOCUMENT, "$2")
    .replace(new RegExp(`(?<= )#.*|${WORD.source}`, "g"), "x");
  return /['"]|(?<!<)<<(?!<)|(\\|\||&&)$/.test(outside);
}
