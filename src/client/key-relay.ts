import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { messageOf, PosternError } from "../common/errors.js";
import type { MfaChallenge } from "../contract/mfa.js";
import { noticePage } from "../contract/plain-page.js";
import { sendPage } from "./browser-page.js";
import { CAN_CHECK_OWNER, requireOwnProcess } from "./peer-owner.js";

interface KeyRequest<T> {
  readonly ceremony: NonNullable<MfaChallenge["webauthn"]>;
  /** 0 for any that is free. */
  readonly port: number;
  readonly signal: AbortSignal;
  readonly show: (link: string) => Promise<void>;
  readonly submit: (response: object) => Promise<T>;
}

/**
 * Has a browser use a security key. Its page hands the key's answer to a loopback port and never
 * to the proxy, so a link that is passed on to someone else gives its sender nothing.
 */
export async function relayKey<T>({
  ceremony,
  port,
  signal,
  show,
  submit,
}: KeyRequest<T>): Promise<T> {
  const server = createServer({ headersTimeout: 10_000, requestTimeout: 10_000 });
  await once(server.listen(port, "127.0.0.1"), "listening").catch((error: unknown) => {
    const message = `cannot listen for the browser's answer: ${messageOf(error)}`;
    throw new PosternError("io_failed", message, "Set POSTERN_MFA_PORT to a free port.");
  });
  try {
    const arrival = new Promise<[object, ServerResponse]>((resolve, reject) => {
      signal.addEventListener("abort", () => reject(signal.reason as Error));
      server.on("request", (request, reply) => {
        responseIn(request, ceremony).then(
          (response) => resolve([response, reply]),
          (error: unknown) => refuse(reply, error),
        );
      });
    });
    signal.throwIfAborted();
    const link = `${ceremony.origin}/web/key/${ceremony.id}?port=${(server.address() as AddressInfo).port}`;
    const [[response, reply]] = await Promise.all([arrival, show(link)]);
    const result = await submit(response).catch(async (error: unknown) => {
      await refuse(reply, error);
      throw error;
    });
    await sendPage(
      reply,
      200,
      noticePage("Done", ["Close this tab, and go back to your terminal."]),
    );
    return result;
  } finally {
    server.close().closeAllConnections();
  }
}

async function responseIn(
  { url = "", socket }: IncomingMessage,
  { id, enrol }: KeyRequest<unknown>["ceremony"],
): Promise<object> {
  const { pathname, searchParams } = new URL(url, "http://127.0.0.1");
  const response: unknown = JSON.parse(searchParams.get("response") ?? "");
  if (pathname !== `/${id}` || typeof response !== "object" || response === null)
    throw new Error("not an answer");
  // Other users can read the link in the list of processes, and anyone can make a new key.
  if (enrol && CAN_CHECK_OWNER) {
    await requireOwnProcess(socket).catch(() => {
      const message = "this browser is run by another user of this computer";
      throw new PosternError("access_denied", message, "Add the key in the web app.");
    });
  }
  return response;
}

function refuse(reply: ServerResponse, error: unknown): Promise<void> {
  return error instanceof PosternError
    ? sendPage(reply, 403, noticePage("That did not work", [`${error.message}.`, error.hint]))
    : sendPage(reply, 400, noticePage("This is not the answer that postern is waiting for", []));
}
