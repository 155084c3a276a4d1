export interface Span {
  readonly start: number;
  readonly end: number;
}

export function replaceSpans(text: string, spans: readonly Span[]): string {
  let result = "";
  let at = 0;
  for (const { start, end } of spans) {
    result += `${text.slice(at, start)}[redacted ${end - start}]`;
    at = end;
  }
  return result + text.slice(at);
}
