import { chmod, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { unprivilegedAccount } from "../../src/demo/postgres-binaries.js";
import { makeScratchFolder } from "../../src/demo/scratch-folder.js";
import { joinPem } from "../../src/pki/pem.js";
import type { BaseCluster } from "./base-cluster.js";
import { Running } from "./cli.js";
import { csr, key } from "./keys.js";
import { programPath } from "./programs.js";
import { freePort } from "./server-process.js";

/** What the PostgreSQL behind it needs in pg_hba.conf. */
export const PGBOUNCER_HBA = "hostnossl all all 127.0.0.1/32 trust";

/** A PgBouncer that takes the cluster's certificates for these accounts. The caller stops it. */
export async function startPgBouncer(
  cluster: BaseCluster,
  postgresPort: number,
  accounts: string[],
  settings: Record<string, string | number>,
) {
  const body = { csr, hosts: ["127.0.0.1"] };
  const signed = await cluster.api.request("POST", "/v1/certificates/database-server", { body });
  // It does not run as root, and TMPDIR may be closed to others.
  const scratch = await makeScratchFolder("/tmp", "postern-test-");
  await chmod(scratch.path, 0o755);
  const write = async (name: string, content: string) => {
    await writeFile(join(scratch.path, name), content);
    await chmod(join(scratch.path, name), 0o644);
    return join(scratch.path, name);
  };
  const port = await freePort();
  const all = {
    listen_addr: "127.0.0.1",
    listen_port: port,
    unix_socket_dir: "",
    auth_type: "cert",
    auth_file: await write("users", accounts.map((name) => `"${name}" ""\n`).join("")),
    client_tls_sslmode: "verify-full",
    client_tls_cert_file: await write("server.crt", signed.cert),
    client_tls_key_file: await write("server.key", key),
    client_tls_ca_file: await write("clients.crt", joinPem(signed.db_client_cas)),
    server_tls_sslmode: "disable",
    ...((await unprivilegedAccount()).uid !== undefined && { user: "nobody" }),
    ...settings,
  };
  const lines = Object.entries(all).map(([name, value]) => `${name} = ${value}\n`);
  const config = `[databases]\n* = host=127.0.0.1 port=${postgresPort}\n[pgbouncer]\n${lines.join("")}`;
  const running = new Running(programPath("pgbouncer"), [await write("pgbouncer.ini", config)]);
  scratch.tie(running.child);
  await running.waitFor(/process up/);
  return {
    uri: `127.0.0.1:${port}`,
    async stop() {
      await running.stop("SIGKILL");
      await scratch.remove();
    },
  };
}
