import type { ComponentChild } from "preact";
import { scan } from "../../sql/tokens.js";

/** Longer text is shown plain: colouring it would hold up the page. */
const MAX_COLOURED = 50_000;

const KEYWORDS = new Set(
  `all alter analyze and as asc begin between by call case commit copy create cross declare default
  delete desc distinct do drop else end exists explain false fetch from full grant group having ilike
  in index inner insert into is join left like limit not null offset on or order outer over password
  returning revoke right role rollback select set show table then to true truncate union update using
  values view when where with`.split(/\s+/),
);

const QUOTED = String.raw`"(?:[^"\\\n]|\\.)*"`;
const JSON_TOKENS = new RegExp(`(?<key>${QUOTED}(?=:))|(?<string>${QUOTED})`, "g");
const YAML_TOKENS = new RegExp(
  String.raw`(?<comment>(?<!\S)#.*)|(?<key>(?<![^\s{,])[\w./-]+(?=:(?:\s|$)))|(?<string>(?<!\w)(?:${QUOTED}|'[^'\n]*'))`,
  "gm",
);

const TOKENS = { json: JSON_TOKENS, yaml: YAML_TOKENS, shell: /(?<word>\S+)/g };

interface Span {
  start: number;
  end: number;
  kind: string;
}

export type Language = "sql" | "json" | "yaml" | "shell";

export function highlight(text: string, language: Language): ComponentChild[] {
  if (text.length > MAX_COLOURED) return [text];
  const spans = language === "sql" ? sqlSpans(text) : matchedSpans(text, TOKENS[language]);
  const parts: ComponentChild[] = [];
  let at = 0;
  for (const { start, end, kind } of spans) {
    parts.push(text.slice(at, start), <span class={`is-${kind}`}>{text.slice(start, end)}</span>);
    at = end;
  }
  return [...parts, text.slice(at)];
}

function* sqlSpans(sql: string): Generator<Span> {
  for (const { kind, start, end } of scan(sql)) {
    if (kind === "comment") yield { start, end, kind };
    else if (kind === "string" || kind === "dollar-string") yield { start, end, kind: "string" };
    else if (KEYWORDS.has(sql.slice(start, end).toLowerCase())) yield { start, end, kind: "key" };
  }
}

function* matchedSpans(text: string, tokens: RegExp): Generator<Span> {
  for (const { 0: token, index, groups = {} } of text.matchAll(tokens)) {
    const kind = Object.keys(groups).find((name) => groups[name] === token) ?? "";
    yield { start: index, end: index + token.length, kind };
  }
}
