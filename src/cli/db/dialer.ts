import type { Command } from "commander";
import { TRUST_REFRESH } from "../../client/credentials.js";
import type { Route } from "../../client/database-certificate.js";
import { DatabaseDialer } from "../../client/database-dialer.js";
import { credentialsOf } from "../connect.js";

/** A dialer for a command that may run for days. A refused route fails here, before any client. */
export async function openDialer(command: Command, route: Route): Promise<DatabaseDialer> {
  const credentials = await credentialsOf(command);
  const dialer = new DatabaseDialer(credentials, route);
  await dialer.prepare();
  // Reading the credentials refreshes the trusted CAs, so an idle tunnel misses no rotation.
  setInterval(() => void credentials().catch(() => undefined), TRUST_REFRESH).unref();
  return dialer;
}
