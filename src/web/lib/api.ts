import { isErrorCode, messageOf, PosternError } from "../../common/errors.js";
import type { ErrorBody } from "../../contract/errors.js";
import { BACKGROUND_HEADER, CSRF_HEADER, MFA_HEADER } from "../../contract/protocol.js";
import { askForSecondFactor } from "../mfa/prompt.js";
import { withQuery, type Query } from "./router.js";

type Method = "GET" | "POST" | "PUT" | "DELETE";

export interface RequestOptions {
  query?: Query;
  body?: unknown;
  signal?: AbortSignal;
  /** Not the person's own doing, so it does not keep an idle session alive. */
  background?: boolean;
}

/** Kept current by the session. */
export const credentials: { csrfToken: string; onRefused?: (error: PosternError) => void } = {
  csrfToken: "",
};

export async function request<Result = undefined>(
  method: Method,
  path: string,
  options: RequestOptions = {},
): Promise<Result> {
  const response = await send(method, path, options);
  return (response.status === 204 ? undefined : await response.json()) as Result;
}

export function get<Result>(path: string, options?: RequestOptions): Promise<Result> {
  return request<Result>("GET", path, options);
}

/** Reads an answer of JSON lines, in batches as they arrive. The first, empty, says that it is open. */
export async function* jsonLines<Line>(
  path: string,
  options: RequestOptions,
): AsyncGenerator<Line[], void> {
  const { body } = await send("GET", path, options);
  if (body === null) return;
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  try {
    yield [];
    let rest = "";
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      const lines = chunk.value.split("\n");
      lines[0] = rest + (lines[0] ?? "");
      rest = lines.pop() ?? "";
      yield lines.filter(Boolean).map((line) => JSON.parse(line) as Line);
    }
  } catch {
    throw unreachable("the connection to postern was lost");
  } finally {
    reader.cancel().catch(() => undefined);
  }
}

export function asProblem(error: unknown): PosternError {
  if (error instanceof PosternError) return error;
  return new PosternError("internal", messageOf(error), "Reload the page.");
}

/** The error that the server described, in an answer's body or in a frame. */
export function problemFrom(told: { code: string; message: string; hint: string }): PosternError {
  return new PosternError(isErrorCode(told.code) ? told.code : "internal", told.message, told.hint);
}

/** A request that needs a second factor waits here for the person, and is then sent again. */
async function send(
  method: Method,
  path: string,
  options: RequestOptions,
  proof?: string,
): Promise<Response> {
  const { query, body, signal, background } = options;
  const headers = new Headers();
  if (method !== "GET") headers.set(CSRF_HEADER, credentials.csrfToken);
  if (body !== undefined) headers.set("content-type", "application/json");
  if (proof !== undefined) headers.set(MFA_HEADER, proof);
  if (background) headers.set(BACKGROUND_HEADER, "1");

  const init = { method, headers, signal, body: JSON.stringify(body) };
  const response = await fetch(withQuery(path, query), init).catch(() => {
    throw unreachable("postern cannot be reached");
  });
  if (response.ok) return response;

  const answer = (await response.json().catch(() => undefined)) as Partial<ErrorBody> | undefined;
  const challenge = answer?.error?.mfa;
  if (challenge) return send(method, path, options, await askForSecondFactor(challenge, signal));
  const error = answer?.error?.message
    ? problemFrom(answer.error)
    : unreachable(`the server answered with status ${response.status}`);
  if (response.status === 401 || error.code === "locked") credentials.onRefused?.(error);
  throw error;
}

function unreachable(message: string): PosternError {
  return new PosternError("unreachable", message, "Check your connection, and try again.");
}
