import { messageOf, PosternError } from "../../common/errors.js";
import { errorFrom, lineSplitter, type Line } from "../../contract/answer.js";
import type { ErrorBody } from "../../contract/errors.js";
import { BACKGROUND_HEADER, CSRF_HEADER, MFA_HEADER } from "../../contract/protocol.js";
import { requestFor, type CallArguments, type HttpRequest } from "../../contract/request.js";
import type { Input, Output, Route } from "../../contract/routes.js";
import { askForSecondFactor } from "./mfa-prompts.js";
import { isSet } from "./router.js";

interface CallOptions {
  signal?: AbortSignal;
  /** Not the person's own doing, so it does not keep an idle session alive. */
  background?: boolean;
}

/** Kept current by the session. */
export const credentials: { csrfToken: string; onRefused?: (error: PosternError) => void } = {
  csrfToken: "",
};

export async function call<R extends Route>(
  route: R,
  ...[input, options = {}]: CallArguments<R, CallOptions>
): Promise<Output<R>> {
  const response = await send(requestFor(route, input, isSet), options);
  return (response.status === 204 ? undefined : await response.json()) as Output<R>;
}

/** For a link or a socket, and to tell one call from another. */
export function urlOf<R extends Route>(route: R, ...[input]: CallArguments<R, never>): string {
  return requestFor(route, input, isSet).url;
}

/** Reads an answer of JSON lines, in batches as they arrive. The first, empty, says that it is open. */
export async function* lines<R extends Route>(
  route: R,
  input: Input<R>,
  options: CallOptions,
): AsyncGenerator<Line<R>[], void> {
  const { body } = await send(requestFor(route, input, isSet), options);
  if (body === null) return;
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  try {
    yield [];
    const split = lineSplitter();
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      yield split(chunk.value).map((line) => JSON.parse(line) as Line<R>);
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

/** A request that needs a second factor waits here for the person, and is then sent again. */
async function send(request: HttpRequest, options: CallOptions, proof?: string): Promise<Response> {
  const { method, url, body } = request;
  const { signal, background } = options;
  const headers = new Headers();
  if (method !== "GET") headers.set(CSRF_HEADER, credentials.csrfToken);
  if (body !== undefined) headers.set("content-type", "application/json");
  if (proof !== undefined) headers.set(MFA_HEADER, proof);
  if (background) headers.set(BACKGROUND_HEADER, "1");

  const init = { method, headers, signal, body: JSON.stringify(body) };
  const response = await fetch(url, init).catch(() => {
    throw unreachable("postern cannot be reached");
  });
  if (response.ok) return response;

  const answer = (await response.json().catch(() => undefined)) as Partial<ErrorBody> | undefined;
  const challenge = answer?.error?.mfa;
  if (challenge) return send(request, options, await askForSecondFactor(challenge, signal));
  const error = answer?.error?.message
    ? errorFrom(answer.error)
    : unreachable(`the server answered with status ${response.status}`);
  if (response.status === 401 || error.code === "locked") credentials.onRefused?.(error);
  throw error;
}

function unreachable(message: string): PosternError {
  return new PosternError("unreachable", message, "Check your connection, and try again.");
}
