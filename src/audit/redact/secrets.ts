export interface Span {
  readonly start: number;
  readonly end: number;
}

export interface Secret extends Span {
  /** In characters, once the quoting is undone. */
  readonly length: number;
  /** Its value, and how it is written at each level of quoting: an error may repeat any of them. */
  readonly forms: readonly string[];
}

/** Text without one of these holds no secret that would be found, and is not scanned. */
export const MAY_HOLD_SECRET = /password|dblink|postgres(?:ql)?:\/\/|identified|client_secret/i;

const COULD_BE_CODE = /[\s;(),"]|--|\/\*/;
const FIRST_WORD_END = /[\s;(),"'$]|--|\/\*/;

export function secretAt(text: string, span: Span, value?: string): Secret {
  const written = text.slice(span.start, span.end);
  const forms = value === undefined ? [written] : [value, written];
  return { start: span.start, end: span.end, length: (value ?? written).length, forms };
}

/** Where a secret might yet run as code, only as much is taken as cannot be a statement. */
export function inDoubt(text: string, secret: Secret): Secret {
  const written = text.slice(secret.start, secret.end);
  if (!COULD_BE_CODE.test(written)) return secret;
  const length = written.search(FIRST_WORD_END);
  return { ...secret, end: secret.start + length, length };
}

export function replaceSecrets(text: string, secrets: readonly Omit<Secret, "forms">[]): string {
  const inOrder = secrets.toSorted((a, b) => a.start - b.start || b.end - a.end);
  let result = "";
  let at = 0;
  for (const { start, end, length } of inOrder) {
    if (end <= at || start === end) continue;
    result += `${text.slice(at, Math.max(at, start))}[redacted ${start < at ? end - at : length}]`;
    at = end;
  }
  return result + text.slice(at);
}
