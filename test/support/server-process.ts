import { randomInt } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:net";
import { adminIdentityPath, readIdentityFile } from "../../src/pki/identity-file.js";
import { TestApi } from "./api.js";
import type { Running } from "./cli.js";

/** Below the ports of outgoing connections, so that a restart finds it free again. */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = randomInt(10_000, 20_000);
    const probe = createServer().listen(port, "127.0.0.1");
    const free = await once(probe, "listening").then(
      () => true,
      () => false,
    );
    if (free) return new Promise((resolve) => probe.close(() => resolve(port)));
  }
}

export async function administratorOf(dataDir: string, port: number): Promise<TestApi> {
  const identity = await readIdentityFile(adminIdentityPath(dataDir));
  return new TestApi({ ...identity, address: { host: "127.0.0.1", port } });
}

/** Waits until a started server is ready, and gives its local administrator's client. */
export function whenReady(server: Running, dataDir: string, port: number): Promise<TestApi> {
  return server.until("the server to be ready", async () => {
    try {
      const api = await administratorOf(dataDir, port);
      await api.request("GET", "/v1/whoami");
      return api;
    } catch {
      return undefined;
    }
  });
}
