// The CLI's end of a login in the browser: a small web server that the browser comes back to.
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer, type Server, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { formatAddress, type Address } from "../common/address.js";
import { formatDuration, MINUTE } from "../common/duration.js";
import { codeOf, messageOf, PosternError, toPosternError } from "../common/errors.js";
import { formPage, noticePage, PAGE_HEADERS } from "../contract/plain-page.js";
import type { SsoProof, SsoStart } from "../contract/sso.js";
import { sendPage } from "./browser-page.js";
import { CAN_CHECK_OWNER, requireOwnProcess } from "./peer-owner.js";

const LONGEST_WAIT = 3 * MINUTE;

export interface BrowserLogin<Result> {
  /** By default a free port on loopback, which on Linux serves only our own user. */
  readonly bind?: Address;
  /** The origin under which the browser reaches `bind`, if that is another. */
  readonly origin?: string;
  start(callback: string): Promise<SsoStart>;
  show(link: string): void | Promise<void>;
  /** Rejects with `not_found` if the code is not for this login, which then goes on waiting. */
  redeem(proof: SsoProof): Promise<Result>;
  /** What the browser is told at the end. */
  describe(result: Result): [title: string, sentence: string];
}

export async function throughBrowser<Result>(login: BrowserLogin<Result>): Promise<Result> {
  const server = createServer();
  const isPrivate = CAN_CHECK_OWNER && login.bind === undefined;
  let timer: NodeJS.Timeout | undefined;
  try {
    const own = await listen(server, login.bind ?? { host: "", port: 0 });
    const origin = login.origin ?? own;
    const start = await login.start(`${origin}/callback`);
    // The provider's address is too long to copy out of a terminal.
    const linkPath = `/${randomUUID()}`;
    return await new Promise<Result>((resolve, reject) => {
      timer = setTimeout(() => reject(tookTooLong()), LONGEST_WAIT);
      const serve = (url: string, response: ServerResponse): void => {
        const [path, query] = url.split("?");
        const code = path === "/callback" ? new URLSearchParams(query).get("code") : null;
        if (path === linkPath) sendToProvider(response, start);
        else if (code === null || !/^\w{1,100}$/.test(code)) void sendUnknown(response);
        else finish(login, { code, secret: start.secret }, response, resolve).catch(reject);
      };
      server.on("request", ({ url = "", socket }, response) => {
        // Other users can read the link in the list of processes, and would log us in as them.
        (isPrivate ? requireOwnProcess(socket) : Promise.resolve()).then(
          () => serve(url, response),
          () => sendNotYours(response),
        );
      });
      Promise.resolve(login.show(origin + linkPath)).catch(reject);
    });
  } finally {
    clearTimeout(timer);
    server.close();
    server.closeAllConnections();
  }
}

async function listen(server: Server, { host, port }: Address): Promise<string> {
  const address = { host: host === "" || host === "localhost" ? "127.0.0.1" : host, port };
  try {
    await once(server.listen(address), "listening");
  } catch (error) {
    throw new PosternError(
      "io_failed",
      `cannot listen on ${formatAddress(address)} for the browser: ${codeOf(error) ?? messageOf(error)}`,
      "Choose another address with --bind-addr.",
    );
  }
  const bound = server.address() as AddressInfo;
  const isWildcard = bound.address === "0.0.0.0" || bound.address === "::";
  return `http://${formatAddress({ host: isWildcard ? "127.0.0.1" : bound.address, port: bound.port })}`;
}

function sendToProvider(response: ServerResponse, { url, form }: SsoStart): void {
  if (form === undefined) response.writeHead(302, { ...PAGE_HEADERS, location: url }).end();
  else void sendPage(response, 200, formPage(url, form));
}

async function finish<Result>(
  login: BrowserLogin<Result>,
  proof: SsoProof,
  response: ServerResponse,
  resolve: (result: Result) => void,
): Promise<void> {
  try {
    const result = await login.redeem(proof);
    const [title, sentence] = login.describe(result);
    await sendPage(response, 200, noticePage(title, [sentence]));
    resolve(result);
  } catch (error) {
    // Any web page can send a browser here, and that must not end the login.
    if (codeOf(error) === "not_found") return sendUnknown(response);
    const { message, hint } = toPosternError(error);
    await sendPage(response, 403, noticePage("Login failed", [`${message}.`, hint]));
    throw error;
  }
}

function sendUnknown(response: ServerResponse): Promise<void> {
  const advice = "Open the link that the command printed in your terminal.";
  return sendPage(
    response,
    404,
    noticePage("This is not the login that is waiting here", [advice]),
  );
}

function sendNotYours(response: ServerResponse): Promise<void> {
  const advice =
    "If it is yours, and the browser runs as another user or outside WSL, run the command again with --bind-addr 127.0.0.1:PORT.";
  const title = "This login belongs to another user of this computer";
  return sendPage(response, 403, noticePage(title, [advice]));
}

function tookTooLong(): PosternError {
  return new PosternError(
    "timed_out",
    `no one logged in within ${formatDuration(LONGEST_WAIT)}`,
    "Run the command again. If the browser is on another computer, see --bind-addr and --callback.",
  );
}
