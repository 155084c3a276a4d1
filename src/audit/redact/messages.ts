import { connectionSecrets } from "./connection-string.js";
import { inDoubt, MAY_HOLD_SECRET, replaceSecrets, secretAt, type Secret } from "./secrets.js";

const PAIR = /password\s{0,8}=\s{0,8}(?:'([^']+)|([^\s"'&]+))/gi;
const URI = /postgres(?:ql)?:\/\/[^\s"]+/gi;
const WORD_CHARACTER = /[\p{L}\p{N}_]/u;
const MAX_SECRETS = 10_000;
const MAX_COMPARISONS = 50_000_000;

/** Takes a statement's secrets, and any in a connection string, out of an error's text. */
export function redactError(error: string, forms: readonly string[], isSyntax: boolean): string {
  const secrets = embeddedSecrets(error);
  const distinct = new Set(forms.filter((form) => form !== ""));
  const whole = secretAt(error, { start: 0, end: error.length });
  if (distinct.size * error.length > MAX_COMPARISONS) return replaceSecrets(error, [whole]);

  for (const form of distinct) {
    for (
      let start = error.indexOf(form);
      start >= 0;
      start = error.indexOf(form, start + form.length)
    ) {
      const end = start + form.length;
      if (!isInsideWord(error, start) && !isInsideWord(error, end)) {
        secrets.push(secretAt(error, { start, end }));
      }
      if (secrets.length > MAX_SECRETS) return replaceSecrets(error, [whole]);
    }
  }

  // A syntax error quotes one token, which may be a part of a password that was quoted badly.
  const quoted = { start: error.indexOf('"') + 1, end: error.lastIndexOf('"') };
  if (isSyntax && quoted.start < quoted.end) {
    const token = error.slice(quoted.start, quoted.end);
    if (forms.some((form) => form.includes(token))) secrets.push(secretAt(error, quoted));
  }
  return replaceSecrets(error, secrets);
}

/** For a value that a client chose and the server may act on, such as a startup parameter. */
export function redactSetting(name: string, value: string): string {
  const whole = secretAt(value, { start: 0, end: value.length });
  // The server refuses a parameter of this name, so all of it can go.
  if (name.toLowerCase() === "password") return replaceSecrets(value, [whole]);
  const secrets = /password/i.test(name) ? [whole] : embeddedSecrets(value);
  return replaceSecrets(
    value,
    secrets.map((secret) => inDoubt(value, secret)),
  );
}

/** A broken packet never ran and cannot be scanned, so it is cut where a secret may begin. */
export function redactPacket(base64: string): string {
  const bytes = Buffer.from(base64, "base64");
  const text = bytes.toString("latin1");
  const hint = MAY_HOLD_SECRET.exec(text);
  const isPasswordMessage = text.startsWith("p\0");
  const end = isPasswordMessage ? 5 : hint === null ? undefined : hint.index + hint[0].length;
  return bytes.toString("base64", 0, end);
}

function embeddedSecrets(text: string): Secret[] {
  if (!MAY_HOLD_SECRET.test(text)) return [];
  const secrets: Secret[] = [];
  for (const { 0: pair, 1: quoted, 2: bare = "", index } of text.matchAll(PAIR)) {
    const end = index + pair.length;
    if (secrets.push(secretAt(text, { start: end - (quoted ?? bare).length, end })) > MAX_SECRETS)
      break;
  }
  for (const { 0: uri, index } of text.matchAll(URI)) {
    for (const { start, end } of connectionSecrets(uri)) {
      secrets.push(secretAt(text, { start: index + start, end: index + end }));
    }
    if (secrets.length > MAX_SECRETS) break;
  }
  return secrets;
}

function isInsideWord(text: string, at: number): boolean {
  return WORD_CHARACTER.test(text.charAt(at - 1)) && WORD_CHARACTER.test(text.charAt(at));
}
