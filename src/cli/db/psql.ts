import { spawn } from "node:child_process";
import { once } from "node:events";
import type { LocalTunnel } from "../../client/tunnel/listen.js";
import { codeOf } from "../../common/errors.js";

/** Variables that would send psql past the tunnel, or have it demand what a socket cannot give. */
const REDIRECTING = /^PG(SERVICE|HOSTADDR|SSL.*|REQUIRE.*|GSSENCMODE|CHANNELBINDING)$/;

/** Runs psql on this terminal, and says whether it succeeded; `undefined` if there is no psql. */
export async function runPsql(
  tunnel: LocalTunnel,
  names: { user: string; database: string },
  args: readonly string[],
): Promise<boolean | undefined> {
  const inherited = Object.entries(process.env).filter(([name]) => !REDIRECTING.test(name));
  // As variables, since psql would read a database name on its command line as a connection string.
  const env = {
    ...Object.fromEntries(inherited),
    PGHOST: tunnel.host,
    PGPORT: String(tunnel.port),
    PGUSER: names.user,
    PGDATABASE: names.database,
  };
  // The terminal sends these to psql as well, whose cancel then needs the tunnel alive.
  const stayAlive = (): void => undefined;
  const passOn = (signal: NodeJS.Signals): void => void psql.kill(signal);
  process
    .on("SIGINT", stayAlive)
    .on("SIGQUIT", stayAlive)
    .on("SIGTERM", passOn)
    .on("SIGHUP", passOn);
  const psql = spawn("psql", args, { env, stdio: "inherit" });
  try {
    await once(psql, "exit");
    return psql.exitCode === 0;
  } catch (error) {
    if (codeOf(error) === "ENOENT") return undefined;
    throw error;
  } finally {
    process
      .off("SIGINT", stayAlive)
      .off("SIGQUIT", stayAlive)
      .off("SIGTERM", passOn)
      .off("SIGHUP", passOn);
  }
}
