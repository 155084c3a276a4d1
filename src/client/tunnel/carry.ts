import type { Socket } from "node:net";
import { SECOND } from "../../common/duration.js";
import { messageOf, PosternError } from "../../common/errors.js";
import { sendAndClose } from "../../common/streams.js";
import { encodeError } from "../../wire/backend.js";
import { decodeStartupPacket, readStartupPacket } from "../../wire/startup.js";
import type { DatabaseDialer } from "../database-dialer.js";

const STARTUP_TIMEOUT = 10 * SECOND;

export interface CarryOptions {
  readonly dialer: DatabaseDialer;
  /** Throws to refuse a session. */
  readonly checkPeer?: (client: Socket) => Promise<void>;
  readonly onRefusal?: (error: PosternError) => void;
}

/** Carries one local connection to the proxy. Past the first packet, bytes pass unread. */
export async function carry(
  client: Socket,
  { dialer, checkPeer, onRefusal }: CarryOptions,
): Promise<void> {
  client.on("error", () => {
    // "close" follows.
  });
  // A port scan or a health check is no refusal worth a word.
  const opening = await readOpening(client).catch((error: unknown) => {
    sendAndClose(client, encodeError("FATAL", asRefusal(error)));
  });
  if (opening === undefined) return;

  try {
    // A client may close as soon as its cancel is sent, and then has no owner to check.
    if (!opening.isCancel) await checkPeer?.(client);
    const proxy = await (opening.isCancel ? dialer.dialForCancel() : dialer.dial());
    proxy.write(opening.packet);
    forward(client, proxy);
    forward(proxy, client);
  } catch (error) {
    onRefusal?.(asRefusal(error));
    sendAndClose(client, encodeError("FATAL", asRefusal(error)));
  }
}

/** Declines encryption, which a connection inside one computer does not need. */
async function readOpening(client: Socket): Promise<{ packet: Buffer; isCancel: boolean }> {
  const deadline = setTimeout(() => client.destroy(), STARTUP_TIMEOUT);
  try {
    for (;;) {
      const packet = await readStartupPacket(client);
      const { kind } = decodeStartupPacket(packet);
      if (kind === "startup" || kind === "cancel") return { packet, isCancel: kind === "cancel" };
      await new Promise((written) => client.write("N", written));
    }
  } finally {
    clearTimeout(deadline);
  }
}

/** With backpressure. When `from` is gone, `to` still gets all that was read before it closes. */
function forward(from: Socket, to: Socket): void {
  const finish = (): void => {
    to.unpipe(from).resume();
    to.end(() => sendAndClose(to));
  };
  if (from.destroyed) process.nextTick(finish);
  else from.once("close", finish).pipe(to);
}

function asRefusal(error: unknown): PosternError {
  if (error instanceof PosternError) return error;
  return new PosternError("io_failed", `the tunnel failed: ${messageOf(error)}`, "Start it again.");
}
