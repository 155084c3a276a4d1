import { request as httpRequest, type IncomingMessage } from "node:http";
import { formatAddress } from "../common/address.js";
import { MINUTE } from "../common/duration.js";
import { isErrorCode, messageOf, PosternError } from "../common/errors.js";
import { readBytes } from "../common/text-file.js";
import { API_ALPN } from "../contract/alpn.js";
import type { MfaChallenge } from "../contract/mfa.js";
import { MFA_HEADER } from "../contract/protocol.js";
import { dialProxy, type Endpoint } from "./dial.js";
import { HeldProof, isMfaAskable } from "./mfa.js";

const MAX_ANSWER_BYTES = 256 * 1024 * 1024;
const ANSWER_TIMEOUT = 5 * MINUTE;
/** A login can take two: the old device, then a new one. */
const MAX_CHALLENGES = 2;

type Refusal = { error?: Record<string, unknown> & { mfa?: MfaChallenge } } | null;
type Method = "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
type QueryValue = string | number | boolean | undefined | readonly string[];

export interface RequestOptions<Query> {
  /** A list repeats its key, and `undefined` leaves it out. */
  readonly query?: Query;
  /** Sent as JSON, or as it is if it is bytes. */
  readonly body?: unknown;
  readonly signal?: AbortSignal;
  /** For requests that share one second factor. */
  readonly proof?: HeldProof;
}

type QueryOf<Query> = { readonly [Key in keyof Query]: QueryValue };
type AnyQuery = Record<string, QueryValue>;

/** The proxy's HTTPS API. Paths start with /v1, and each failure is a `PosternError`. */
export class ApiClient {
  readonly endpoint: Endpoint;

  constructor(endpoint: Endpoint) {
    this.endpoint = endpoint;
  }

  /** The JSON answer, or `undefined` if it has no body. */
  async request<Answer, Query extends QueryOf<Query> = AnyQuery>(
    method: Method,
    path: string,
    options: RequestOptions<Query> = {},
  ): Promise<Answer> {
    const response = await this.open(method, path, options, ANSWER_TIMEOUT);
    const text = await this.readText(response);
    return (text === "" ? undefined : this.parse(text)) as Answer;
  }

  /** The lines of a streamed answer, as text. It has no time limit, and a cut-off one throws. */
  async *textLines<Query extends QueryOf<Query> = AnyQuery>(
    method: Method,
    path: string,
    options: RequestOptions<Query> = {},
  ): AsyncGenerator<string> {
    const response = await this.open(method, path, options);
    let rest = "";
    try {
      for await (const chunk of response.setEncoding("utf8") as AsyncIterable<string>) {
        const lines = chunk.split("\n");
        lines[0] = rest + (lines[0] ?? "");
        rest = lines.pop() ?? "";
        yield* lines.filter((line) => line !== "");
      }
    } catch (error) {
      throw this.connectionLost(error);
    }
    if (rest !== "") yield rest;
  }

  /** Like `textLines`, with each line parsed as JSON. */
  async *lines<Line, Query extends QueryOf<Query> = AnyQuery>(
    method: Method,
    path: string,
    options: RequestOptions<Query> = {},
  ): AsyncGenerator<Line> {
    for await (const line of this.textLines(method, path, options)) yield this.parse(line) as Line;
  }

  /** The body of a successful answer, as a stream. A second factor is asked for here, if needed. */
  async open<Query extends QueryOf<Query> = AnyQuery>(
    method: Method,
    path: string,
    options: RequestOptions<Query> = {},
    timeout = 0,
  ): Promise<IncomingMessage> {
    const { proof = new HeldProof() } = options;
    for (let challenges = 0; ; challenges++) {
      const { token } = proof;
      const response = await this.send(method, path, options, timeout, token);
      if ((response.statusCode ?? 500) < 300) return response;
      const status = `HTTP status ${response.statusCode ?? 0}`;
      const answer = this.parse(await this.readText(response), status) as Refusal;
      const challenge = answer?.error?.mfa;
      if (challenge === undefined || challenges === MAX_CHALLENGES || !isMfaAskable())
        throw this.refusal(answer, status);
      await proof.renew(this, challenge, token);
    }
  }

  private async send<Query extends QueryOf<Query>>(
    method: Method,
    path: string,
    { query, body, signal }: RequestOptions<Query>,
    timeout: number,
    proof: string | undefined,
  ): Promise<IncomingMessage> {
    const socket = await dialProxy(this.endpoint, API_ALPN);
    socket.setTimeout(timeout, () => socket.destroy(new Error("it did not answer in time")));
    return new Promise<IncomingMessage>((resolve, reject) => {
      const request = httpRequest({
        method,
        path: path + queryString(query ?? {}),
        headers: { host: formatAddress(this.endpoint.address) },
        createConnection: () => socket,
        signal,
      });
      request.on("response", resolve).on("error", (error) => reject(this.connectionLost(error)));
      if (proof !== undefined) request.setHeader(MFA_HEADER, proof);
      if (body === undefined) {
        request.end();
        return;
      }
      const isBytes = body instanceof Uint8Array;
      const payload = isBytes ? body : Buffer.from(JSON.stringify(body));
      request.setHeader("content-type", isBytes ? "application/octet-stream" : "application/json");
      request.setHeader("content-length", payload.length).end(payload);
    });
  }

  private async readText(response: IncomingMessage): Promise<string> {
    try {
      return (await readBytes(response, "the server's answer", MAX_ANSWER_BYTES)).toString();
    } catch (error) {
      throw this.connectionLost(error);
    }
  }

  private parse(text: string, status = "an answer that is not JSON"): unknown {
    try {
      return JSON.parse(text);
    } catch {
      throw this.notPostern(status);
    }
  }

  private refusal(answer: Refusal, status: string): PosternError {
    const { code, message, hint } = answer?.error ?? {};
    if (typeof message !== "string") return this.notPostern(status);
    // A newer server may have codes that this client lacks. Its words are still right.
    const known = isErrorCode(code) ? code : "internal";
    return new PosternError(known, message, typeof hint === "string" ? hint : "");
  }

  private notPostern(what: string): PosternError {
    return new PosternError(
      "protocol_violation",
      `${formatAddress(this.endpoint.address)} gave ${what}`,
      "Check that the address is postern's, and that a load balancer in front of it passes TLS through.",
    );
  }

  private connectionLost(error: unknown): PosternError {
    if (error instanceof PosternError) return error;
    return new PosternError(
      "unreachable",
      `lost the connection to ${formatAddress(this.endpoint.address)}: ${messageOf(error)}`,
      "Check that the server is running, and try again.",
    );
  }
}

function queryString(query: object): string {
  const parameters = new URLSearchParams();
  for (const [key, value] of Object.entries(query) as [string, QueryValue][]) {
    for (const item of [value ?? []].flat()) parameters.append(key, String(item));
  }
  return parameters.size === 0 ? "" : `?${parameters.toString()}`;
}
