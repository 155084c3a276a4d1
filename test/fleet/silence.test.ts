import { once } from "node:events";
import { performServerHandshake } from "node:http2";
import { connect, createServer, type AddressInfo, type Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Tunnel } from "../../src/agent/tunnel.js";
import { LONGEST_SILENCE, HEARTBEAT, MAX_MESSAGE_BYTES } from "../../src/contract/agent-link.js";
import { Link } from "../../src/fleet/link.js";

let near: TLSSocket, far: Socket;

beforeEach(async () => {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  near = connect((server.address() as AddressInfo).port, "127.0.0.1") as TLSSocket;
  [[far]] = await Promise.all([once(server, "connection"), once(near, "connect")]);
  far.on("error", () => undefined);
  server.close();
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
});

afterEach(() => {
  vi.useRealTimers();
  far.destroy();
});

/** A server's tunnel to an agent that takes its streams, and neither reads nor writes them. */
async function linkToFrozenAgent() {
  const agent = performServerHandshake(far).on("error", () => undefined);
  const link = new Link(near, "127.0.0.1:1");
  const reason = link.run("server", () => Promise.resolve());
  const [control] = await once(agent, "stream");
  control.on("error", () => undefined).respond({ ":status": 200 });
  return { link, reason };
}

test("a server closes the tunnel of a silent agent", async () => {
  const { link, reason } = await linkToFrozenAgent();
  vi.advanceTimersByTime(LONGEST_SILENCE);
  expect(link.isOpen).toBe(true);
  vi.advanceTimersByTime(HEARTBEAT);
  expect(await reason).toBe("its heartbeats stopped");
});

test("a server does not pile up its news for an agent that does not read", async () => {
  const { link, reason } = await linkToFrozenAgent();
  for (const letter of "abc") {
    expect(link.isOpen).toBe(true);
    const serving = [letter.repeat(MAX_MESSAGE_BYTES / 2)];
    void link.tell({ servers: [], cas: [], serving, refused: [] });
  }
  expect(await reason).toBe("it stopped reading");
});

test("an agent closes the tunnel of a silent server", async () => {
  far.resume();
  const tunnel = new Tunnel(near, { welcome: vi.fn(), state: vi.fn(), call: vi.fn() });
  vi.advanceTimersByTime(LONGEST_SILENCE + HEARTBEAT);
  expect((await tunnel.closed).message).toBe("the server's heartbeats stopped");
});
