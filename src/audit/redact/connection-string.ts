import { inDoubt, secretAt, type Secret } from "./secrets.js";

const SECRET_KEY = /^(?:(?:ssl)?password|oauth_client_secret)$/i;
const PLACE_KEY = /^(?:host|hostaddr|port|dbname|user|service)$/;
const URI_START = /^\s*(?:jdbc:)?postgres(?:ql)?:\/\//i;
const URI_PARAMETER = /[?&](\w{1,40})=([^&]*)/g;
const KEY = /\s*([^\s=]*)\s*(=\s*)?/y;
const VALUE_MARK = /[\s'\\]/g;
const MAX_ITEMS = 100;

interface Item {
  readonly key: string;
  /** Missing for a stray word. */
  readonly value?: { readonly start: number; readonly end: number };
}

/** No SQL statement begins as a connection string does. */
export function beginsAsConnectionString(text: string): boolean {
  return URI_START.test(text) || /^\s*[a-z_]+\s*=/i.test(text);
}

/** The secrets of a text that is used as a libpq connection string, even a malformed one. */
export function connectionSecrets(text: string): Secret[] {
  return URI_START.test(text) ? uriSecrets(text) : pairSecrets(text, readItems(text));
}

/** The secrets of a text whose use is unknown, if all of it is a connection string. */
export function standAloneSecrets(text: string): Secret[] {
  if (!beginsAsConnectionString(text)) return [];
  const items = URI_START.test(text) ? undefined : readItems(text);
  const isWhole =
    items === undefined ||
    (items.every(({ value }) => value !== undefined) &&
      items.some(({ key }) => PLACE_KEY.test(key)));
  if (!isWhole) return [];
  const secrets = items === undefined ? uriSecrets(text) : pairSecrets(text, items);
  return secrets.map((secret) => inDoubt(text, secret));
}

function pairSecrets(text: string, items: readonly Item[]): Secret[] {
  return items.flatMap(({ key, value }) => {
    if (value === undefined || !SECRET_KEY.test(key)) return [];
    const written = text.slice(value.start, value.end);
    return [secretAt(text, value, written.replace(/\\([^])/g, "$1"))];
  });
}

function readItems(text: string): Item[] {
  const items: Item[] = [];
  for (let at = 0; at < text.length && items.length < MAX_ITEMS;) {
    KEY.lastIndex = at;
    const [, key = "", equals] = KEY.exec(text) ?? [];
    at = KEY.lastIndex;
    if (equals === undefined) {
      if (key !== "") items.push({ key });
      continue;
    }
    const quote = text[at] === "'" ? 1 : 0;
    const value = { start: at + quote, end: valueEnd(text, at + quote, quote === 1) };
    items.push({ key, value });
    at = value.end + quote;
  }
  return items;
}

function valueEnd(text: string, from: number, isQuoted: boolean): number {
  VALUE_MARK.lastIndex = from;
  while (VALUE_MARK.test(text)) {
    const at = VALUE_MARK.lastIndex - 1;
    if (text[at] === "\\") VALUE_MARK.lastIndex++;
    else if ((text[at] === "'") === isQuoted) return at;
  }
  return text.length;
}

function uriSecrets(uri: string): Secret[] {
  const secrets: Secret[] = [];
  const start = uri.indexOf("//") + 2;
  const slash = uri.indexOf("/", start);
  const authority = uri.slice(start, slash < 0 ? undefined : slash);
  const colon = authority.indexOf(":");
  // A slash in the password, which should have been escaped, leaves what looks like a bad port.
  const hasBadPort = colon >= 0 && !/[[\]@]/.test(authority) && !/:\d*(?:[,?]|$)/.test(authority);
  const end = hasBadPort ? uri.lastIndexOf("@") : start + authority.lastIndexOf("@");
  if (colon >= 0 && end > start + colon) {
    secrets.push(secretAt(uri, { start: start + colon + 1, end }));
  }

  let items = 0;
  for (const { 0: pair, 1: key = "", 2: value = "", index } of uri.matchAll(URI_PARAMETER)) {
    if (++items > MAX_ITEMS) break;
    const valueEnds = index + pair.length;
    if (SECRET_KEY.test(key)) {
      secrets.push(secretAt(uri, { start: valueEnds - value.length, end: valueEnds }));
    }
  }
  return secrets;
}
