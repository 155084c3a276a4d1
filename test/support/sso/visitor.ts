import { once } from "node:events";
import {
  createServer,
  request as plainRequest,
  type IncomingMessage,
  type RequestListener,
} from "node:http";
import { request as tlsRequest } from "node:https";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { isLoopbackUrl } from "../../../src/common/ip.js";

export interface Step {
  url: string;
  form?: Record<string, string>;
}

const unescaped = (html: string) =>
  html.replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code));

/** The least of a browser: it keeps cookies, follows redirects and submits forms, on loopback. */
export class Visitor {
  readonly cookies = new Map<string, string>();

  constructor(private readonly ca: readonly string[]) {}

  /** Goes on until a page is shown, or until just before a step whose address matches `stop`. */
  async go(step: Step, stop?: RegExp): Promise<Step & { status?: number; page: string }> {
    if (stop?.test(step.url)) return { ...step, page: "" };
    const response = await this.send(step);
    const page = await text(response);
    for (const line of response.headers["set-cookie"] ?? []) {
      const [, name, value] = /^([^=]+)=([^;]*)/.exec(line)!;
      this.cookies.set(name, value);
    }
    const { location } = response.headers;
    if (location) return this.go({ url: new URL(location, step.url).href }, stop);
    const action = /<form method="post" action="([^"]+)"/.exec(page)?.[1];
    if (!action) return { url: step.url, status: response.statusCode, page: unescaped(page) };
    const fields = [...page.matchAll(/name="(\w+)" value="([^"]*)"/g)];
    const form = Object.fromEntries(fields.map(([, name, value]) => [name, unescaped(value)]));
    return this.go({ url: unescaped(action), form }, stop);
  }

  private send({ url, form }: Step): Promise<IncomingMessage> {
    if (!isLoopbackUrl(new URL(url))) throw new Error(`a test was sent to ${url}`);
    const headers = {
      cookie: [...this.cookies].map((pair) => pair.join("=")).join("; "),
      ...(form && { "content-type": "application/x-www-form-urlencoded", origin: "null" }),
    };
    const options = { method: form ? "POST" : "GET", headers, ca: [...this.ca], agent: false };
    return new Promise((resolve, reject) => {
      (url.startsWith("https:") ? tlsRequest : plainRequest)(url, options, resolve)
        .on("error", reject)
        .end(form && String(new URLSearchParams(form)));
    });
  }
}

/** A web server on loopback. Its name makes it another site than postern at 127.0.0.1. */
export async function serve(listener: RequestListener) {
  const server = createServer(listener).listen(0, "127.0.0.1");
  await once(server, "listening");
  return {
    url: `http://localhost:${(server.address() as AddressInfo).port}`,
    stop: () => void server.close().closeAllConnections(),
  };
}
