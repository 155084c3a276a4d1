import type { FastifyReply, FastifyRequest } from "fastify";
import { MfaRequired } from "../actions/mfa/confirm.js";
import { codeOf, PosternError, toPosternError } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import type { ErrorBody } from "../contract/errors.js";
import { SECURITY_HEADERS } from "./browser.js";

/** Answers with the error as JSON. What was not foreseen goes to the log, and not to the caller. */
export function sendFailure(thrown: unknown, reply: FastifyReply, logger: Logger): void {
  const { request } = reply;
  const error = requestFault(thrown, request) ?? toPosternError(thrown);
  // By its pattern: a path can hold a token.
  const route = `${request.method} ${request.routeOptions.url ?? ""}`;
  const level = error.httpStatus === 500 && !request.raw.socket.destroyed ? "error" : "debug";
  logger[level]({ err: thrown, route }, "a request failed");
  if (reply.raw.headersSent) {
    reply.raw.destroy();
    return;
  }
  const { code, message, hint } = error;
  const mfa = error instanceof MfaRequired ? error.challenge() : undefined;
  const body: ErrorBody = { error: { code, message, hint, mfa } };
  reply
    .code(error.httpStatus)
    .headers(SECURITY_HEADERS)
    .removeHeader("content-disposition")
    .type("application/json; charset=utf-8")
    .send(JSON.stringify(body));
}

/** Fastify's own refusals, in words that never quote the request. */
function requestFault(error: unknown, request: FastifyRequest): PosternError | undefined {
  const code = codeOf(error) ?? "";
  if (code === "FST_ERR_CTP_BODY_TOO_LARGE") {
    const message = `the request's body is larger than the limit of ${request.routeOptions.bodyLimit} bytes`;
    return new PosternError("too_large", message, "Send less at a time.");
  }
  if (code.startsWith("FST_ERR_CTP_")) {
    const hint = "Send JSON, with `Content-Type: application/json`.";
    return new PosternError("invalid_input", "the request's body cannot be read", hint);
  }
  if (code === "FST_ERR_BAD_URL" || code === "FST_ERR_MAX_PARAM_LENGTH") {
    const hint = "Percent-encode each name in it as UTF-8.";
    return new PosternError("invalid_input", "the request's path is malformed or too long", hint);
  }
  return undefined;
}
