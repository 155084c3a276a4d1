import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import {
  connect,
  createServer,
  type AddressInfo,
  type ListenOptions,
  type Server,
  type Socket,
} from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { codeOf, messageOf, PosternError } from "../../common/errors.js";
import { carry, type CarryOptions } from "./carry.js";

const PORT_ATTEMPTS = 10;
const NO_IPV6 = ["EADDRNOTAVAIL", "EAFNOSUPPORT", "EPROTONOSUPPORT"];
// libpq names a socket after a port. A socket's whole path may have about 100 bytes.
const SOCKET_PORT = 5432;
const LONGEST_TMPDIR = 70;

/** Where local clients connect, as libpq takes it: a host, or the folder of a Unix socket. */
export interface LocalTunnel {
  readonly host: string;
  readonly port: number;
  connect(): Socket;
  /** Also ends the connections that are open. */
  close(): Promise<void>;
}

/** Listens on both loopback addresses, since `localhost` may mean either. Port 0 picks a free one. */
export async function listenOnLoopback(
  wanted: number,
  options: CarryOptions,
): Promise<LocalTunnel> {
  for (let attempt = 1; ; attempt++) {
    const listeners = new Listeners(options);
    try {
      const first = await listeners.add({ host: "127.0.0.1", port: wanted });
      const { port } = first.address() as AddressInfo;
      // A taken ::1 is a failure: clients of `localhost` would reach whoever has it.
      await listeners.add({ host: "::1", port }).catch((error: unknown) => {
        if (!NO_IPV6.includes(codeOf(error) ?? "")) throw error;
      });
      const where = { host: "127.0.0.1", port };
      return { ...where, connect: () => connect(where), close: () => listeners.close() };
    } catch (error) {
      await listeners.close();
      const isTaken = codeOf(error) === "EADDRINUSE";
      if (isTaken && wanted === 0 && attempt < PORT_ATTEMPTS) continue;
      throw new PosternError(
        "io_failed",
        isTaken
          ? `port ${wanted} is in use`
          : `cannot listen on port ${wanted}: ${messageOf(error)}`,
        "Give another with --port, or leave it out to get a free one.",
      );
    }
  }
}

/** Listens on a Unix socket, in a new folder that only our own user can enter. */
export async function listenPrivately(options: CarryOptions): Promise<LocalTunnel> {
  // libpq would read a comma as the start of a second host.
  const isUsable = Buffer.byteLength(tmpdir()) <= LONGEST_TMPDIR && /^\/[^,]*$/.test(tmpdir());
  const folder = await mkdtemp(join(isUsable ? tmpdir() : "/tmp", "postern-"));
  const listeners = new Listeners(options);
  const close = async (): Promise<void> => {
    await listeners.close();
    await rm(folder, { recursive: true, force: true });
  };
  try {
    const where = { path: join(folder, `.s.PGSQL.${SOCKET_PORT}`) };
    await listeners.add(where);
    return { host: folder, port: SOCKET_PORT, connect: () => connect(where), close };
  } catch (error) {
    await close();
    throw error;
  }
}

class Listeners {
  private readonly servers: Server[] = [];
  private readonly clients = new Set<Socket>();

  constructor(private readonly options: CarryOptions) {}

  async add(where: ListenOptions): Promise<Server> {
    // Half open, so that a client which has sent its last byte still gets the answers.
    const server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
      this.clients.add(client.once("close", () => this.clients.delete(client)));
      void carry(client, this.options);
    });
    await once(server.listen(where), "listening");
    server.on("error", () => {
      // One connection could not be accepted, as when file descriptors run out. The rest go on.
    });
    this.servers.push(server);
    return server;
  }

  async close(): Promise<void> {
    const closed = this.servers.map((server) => new Promise((done) => server.close(done)));
    for (const client of this.clients) client.destroy();
    await Promise.all(closed);
  }
}
