import { request as httpRequest, type IncomingMessage } from "node:http";
import { unescape } from "node:querystring";
import { formatAddress } from "../common/address.js";
import { MINUTE } from "../common/duration.js";
import { messageOf, PosternError } from "../common/errors.js";
import { readBytes } from "../common/text-file.js";
import { API_ALPN } from "../contract/alpn.js";
import { errorFrom, lineSplitter, type Line } from "../contract/answer.js";
import type { ErrorBody } from "../contract/errors.js";
import { MAX_MFA_BATCH, MFA_HEADER, WARNING_HEADER } from "../contract/protocol.js";
import { requestFor, type CallArguments, type HttpRequest } from "../contract/request.js";
import type { Input, Output, Route } from "../contract/routes.js";
import { dialProxy, type Endpoint } from "./dial.js";
import { HeldProof, isMfaAskable } from "./mfa.js";

const MAX_ANSWER_BYTES = 256 * 1024 * 1024;
const ANSWER_TIMEOUT = 5 * MINUTE;
/** A login can take two: the old device, then a new one. */
const MAX_CHALLENGES = 2;

export interface CallOptions {
  readonly signal?: AbortSignal;
  /** For requests that share one second factor. */
  readonly proof?: HeldProof;
}

/** The proxy's HTTPS API. Each failure is a `PosternError`. */
export class ApiClient {
  private lastWarning: string | undefined;

  constructor(
    readonly endpoint: Endpoint,
    private readonly warn?: (text: string) => void,
  ) {}

  async call<R extends Route>(
    route: R,
    ...[input, options]: CallArguments<R, CallOptions>
  ): Promise<Output<R>> {
    return (await this.answerTo(requestFor(route, input), options)) as Output<R>;
  }

  /** Calls a route that has no body once for each input, all on one second factor. */
  async callEach<R extends Route>(
    route: R,
    inputs: readonly Input<R>[],
    onDone: (input: Input<R>) => void,
  ): Promise<void> {
    for (let start = 0; start < inputs.length; start += MAX_MFA_BATCH) {
      const some = inputs.slice(start, start + MAX_MFA_BATCH);
      const requests = some
        .map((input) => requestFor(route, input))
        .map(({ method, url }) => `${method} ${url}`);
      const proof = new HeldProof(some.length > 1 ? { requests } : undefined);
      for (const input of some) {
        await this.call(route, input, { proof });
        onDone(input);
      }
    }
  }

  /** The body of a successful answer, as a stream with no time limit. */
  open<R extends Route>(
    route: R,
    ...[input, options]: CallArguments<R, CallOptions>
  ): Promise<IncomingMessage> {
    return this.exchange(requestFor(route, input), options);
  }

  /** Like `open`, for an answer of JSON lines. One that is cut off throws. */
  async *lines<R extends Route>(
    route: R,
    ...[input, options]: CallArguments<R, CallOptions>
  ): AsyncGenerator<Line<R>> {
    const response = await this.exchange(requestFor(route, input), options);
    const split = lineSplitter();
    const parse = (line: string): Line<R> => this.parse(line) as Line<R>;
    try {
      for await (const piece of response.setEncoding("utf8") as AsyncIterable<string>) {
        for (const line of split(piece)) yield parse(line);
      }
    } catch (error) {
      throw this.connectionLost(error);
    }
    yield* split("\n").map(parse);
  }

  /** The JSON answer, or `undefined` if it has no body. */
  protected async answerTo(request: HttpRequest, options?: CallOptions): Promise<unknown> {
    const text = await this.readText(await this.exchange(request, options, ANSWER_TIMEOUT));
    return text === "" ? undefined : this.parse(text);
  }

  /** A second factor is asked for here, if one is needed. */
  private async exchange(
    request: HttpRequest,
    { signal, proof = new HeldProof() }: CallOptions = {},
    timeout = 0,
  ): Promise<IncomingMessage> {
    for (let challenges = 0; ; challenges++) {
      const { token } = proof;
      const response = await this.send(request, signal, timeout, token);
      const warning = response.headers[WARNING_HEADER];
      if (typeof warning === "string" && warning !== this.lastWarning) {
        this.lastWarning = warning;
        this.warn?.(unescape(warning));
      }
      if ((response.statusCode ?? 500) < 300) return response;
      const status = `HTTP status ${response.statusCode ?? 0}`;
      const answer = this.parse(await this.readText(response), status) as Partial<ErrorBody> | null;
      const error = answer?.error;
      if (typeof error?.message !== "string") throw this.notPostern(status);
      if (error.mfa === undefined || challenges === MAX_CHALLENGES || !isMfaAskable())
        throw errorFrom(error);
      await proof.renew(this, error.mfa, token);
    }
  }

  private async send(
    { method, url, body }: HttpRequest,
    signal: AbortSignal | undefined,
    timeout: number,
    proof: string | undefined,
  ): Promise<IncomingMessage> {
    const socket = await dialProxy(this.endpoint, API_ALPN);
    socket.setTimeout(timeout, () => socket.destroy(new Error("it did not answer in time")));
    return new Promise<IncomingMessage>((resolve, reject) => {
      const request = httpRequest({
        method,
        path: url,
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
      const payload = Buffer.from(JSON.stringify(body));
      request.setHeader("content-type", "application/json");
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
