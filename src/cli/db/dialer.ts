import { TRUST_REFRESH } from "../../client/credentials.js";
import { DatabaseDialer } from "../../client/database-dialer.js";
import type { HeldProof } from "../../client/mfa.js";
import type { DatabaseRoute } from "../../client/signing.js";
import type { LocalTunnel } from "../../client/tunnel/listen.js";
import type { Command } from "../lib/command.js";
import { credentialsOf } from "../lib/connect.js";
import { warn } from "../lib/output.js";

/** A dialer for a command that may run for days. A refused route fails here, before any client. */
export async function openDialer(
  command: Command,
  route: DatabaseRoute,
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
  route: DatabaseRoute,
  proof: HeldProof,
): Promise<LocalTunnel> {
  const options = { dialer: await openDialer(command, route, proof) };
  const { listenOnLoopback, listenPrivately } = await import("../../client/tunnel/listen.js");
  if (process.platform !== "win32") return listenPrivately(options);
  warnOfOpenPort();
  return listenOnLoopback(0, options);
}

export function warnOfOpenPort(): void {
  warn("while the tunnel is open, every user of this computer can connect through it as you");
}
