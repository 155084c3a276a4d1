import type { Command } from "commander";
import { TRUST_REFRESH } from "../../client/credentials.js";
import type { Route } from "../../client/signing.js";
import { DatabaseDialer } from "../../client/database-dialer.js";
import type { HeldProof } from "../../client/mfa.js";
import type { Tunnel } from "../../client/tunnel/listen.js";
import { credentialsOf } from "../connect.js";
import { warn } from "../output.js";

/** A dialer for a command that may run for days. A refused route fails here, before any client. */
export async function openDialer(
  command: Command,
  route: Route,
  proof?: HeldProof,
): Promise<DatabaseDialer> {
  const credentials = await credentialsOf(command);
  const dialer = new DatabaseDialer(credentials, route, proof);
  await dialer.prepare();
  // Reading the credentials refreshes the trusted CAs, so an idle tunnel misses no rotation.
  setInterval(() => void credentials().catch(() => undefined), TRUST_REFRESH).unref();
  return dialer;
}

/** A tunnel for a client that this command starts itself. */
export async function openPrivateTunnel(
  command: Command,
  route: Route,
  proof: HeldProof,
): Promise<Tunnel> {
  const carrier = { dialer: await openDialer(command, route, proof) };
  const { listenOnLoopback, listenPrivately } = await import("../../client/tunnel/listen.js");
  if (process.platform !== "win32") return listenPrivately(carrier);
  warnOfOpenPort();
  return listenOnLoopback(0, carrier);
}

export function warnOfOpenPort(): void {
  warn("while the tunnel is open, every user of this computer can connect through it as you");
}
