// Every request to an identity provider goes through here.
import { Readable } from "node:stream";
import { MINUTE, SECOND } from "../../common/duration.js";
import { codeOf, messageOf, PosternError } from "../../common/errors.js";
import { isLoopbackUrl } from "../../common/ip.js";
import { readBytes } from "../../common/text-file.js";

const TIMEOUT = 10 * SECOND;
const MAX_ANSWER_BYTES = 4 * 1024 * 1024;
const KEPT_FOR = 5 * MINUTE;
const HINT = "Try again. If it persists, ask an administrator to check the connector's addresses.";

/** For an address that a provider's document names, which no schema has checked. */
export function secureUrl(address: string): URL {
  const url = URL.canParse(address) ? new URL(address) : undefined;
  const isSecure = url?.protocol === "https:" || (url?.protocol === "http:" && isLoopbackUrl(url));
  if (url && isSecure && url.username + url.password === "") return url;
  const message = "the identity provider names an address that is not https";
  throw new PosternError("untrusted_server", message, HINT);
}

/** Bounded in time and size. It follows no redirect, which could take a secret elsewhere. */
export async function fetchFromProvider(
  address: string,
  init: RequestInit = {},
): Promise<Response> {
  const url = secureUrl(address);
  try {
    const signal = AbortSignal.timeout(TIMEOUT);
    const { status, headers, body } = await fetch(url, { ...init, redirect: "manual", signal });
    const what = `the answer of ${url.host}`;
    const bytes = body && (await readBytes(Readable.fromWeb(body), what, MAX_ANSWER_BYTES));
    return new Response(bytes, { status, headers });
  } catch (error) {
    if (error instanceof PosternError) throw error;
    const cause = (error as Error).cause ?? error;
    const code = codeOf(cause);
    const isUntrusted = /CERT|SIGNATURE/.test(code ?? "");
    throw new PosternError(
      "unreachable",
      `postern cannot reach ${url.host}: ${code ?? messageOf(cause)}`,
      isUntrusted ? "If it has a private CA, start the server with NODE_EXTRA_CA_CERTS." : HINT,
    );
  }
}

/** The answer's body is never quoted: a connector must not be a way to read other servers. */
export function unexpectedAnswer(address: string, what: string): PosternError {
  const { origin, pathname } = new URL(address);
  return new PosternError("unreachable", `${origin}${pathname} answered with ${what}`, HINT);
}

export async function jsonOf(address: string, response: Response): Promise<unknown> {
  if (!response.ok) throw unexpectedAnswer(address, `status ${response.status}`);
  const json: unknown = await response.json().catch(() => undefined);
  if (typeof json === "object" && json !== null) return json;
  throw unexpectedAnswer(address, "something that is not JSON");
}

/** Keeps what was fetched for a connector for a few minutes, or until the connector changes. */
export function keptAWhile<Key extends object, Value>(
  load: (key: Key) => Promise<Value>,
): (key: Key) => Promise<Value> {
  const kept = new WeakMap<Key, { value: Promise<Value>; until: number }>();
  return (key) => {
    const known = kept.get(key);
    if (known !== undefined && known.until > Date.now()) return known.value;
    const value = load(key);
    kept.set(key, { value, until: Date.now() + KEPT_FOR });
    value.catch(() => kept.delete(key));
    return value;
  };
}
