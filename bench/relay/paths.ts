// The five ways to one PostgreSQL. Each network hop is mutual TLS, with the same keys everywhere.
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { tmpdir } from "node:os";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { giveTo, unprivilegedAccount } from "../../src/demo/postgres-binaries.js";
import { makeScratchFolder } from "../../src/demo/scratch-folder.js";
import { startCluster, type Cluster } from "../../test/support/cluster.js";
import { programPath } from "../../test/support/programs.js";
import { freePort } from "../../test/support/server-process.js";
import type { Bench } from "../support/bench.js";

export interface Path {
  name: string;
  env: Record<string, string>;
  /** The processes between the client and PostgreSQL. */
  pids: number[];
}

export const DIRECT = "direct";
export const PGBOUNCER = "PgBouncer";
export const PGAUDIT = "PgBouncer + pgAudit";
export const POSTERN = "postern";
export const TUNNEL = "postern + tunnel";

export async function startPaths(bench: Bench): Promise<{ cluster: Cluster; paths: Path[] }> {
  // A system's own choice of key exchange would reach some paths and not others.
  process.env.OPENSSL_CONF ??= "/dev/null";
  const cluster = await startCluster({ version: 15 });
  bench.defer(() => cluster.stop({ checkSchema: false }));
  const { postgres } = cluster;
  for (const user of ["plain", "audited"]) await cluster.addUser(user);

  // For this comparison alone, the database also takes people's own certificates.
  const exported = (type: string) => cluster.admin("auth", "export", "--type", type);
  const [users, proxies, servers] = await Promise.all(
    ["tls-user", "db-client", "db"].map(exported),
  );
  const out = join(cluster.folder, "server");
  await cluster.admin(
    "auth",
    "sign",
    "--format",
    "db",
    "--host",
    "127.0.0.1,localhost",
    "--out",
    out,
  );
  const tls = {
    cert: await readFile(`${out}.crt`, "utf8"),
    key: await readFile(`${out}.key`, "utf8"),
    ca: users + proxies,
  };
  await postgres.restart({
    tls,
    settings: {
      shared_preload_libraries: "pgaudit",
      shared_buffers: "256MB",
      max_connections: 200,
    },
  });
  await postgres.sql(`
    create role plain login superuser;
    create role audited login superuser;
    alter role audited set pgaudit.log = 'all';
    alter role audited set pgaudit.log_parameter = on`);
  const serversFile = join(cluster.folder, "servers.pem");
  await writeFile(serversFile, servers);

  const proxied = await cluster.libpqEnvironment("plain", { dbUser: "plain" });
  const viaPgbouncer = async (name: string, user: string): Promise<Path> => {
    const { cert, key } = await cluster.certificateFor(user);
    const files = { server: tls.cert + tls.key, client: `${cert}\n${key}`, users, servers };
    const { port, pid } = await startPgbouncer(bench, postgres.port, user, files);
    const env = await cluster.libpqEnvironment(user, { dbUser: user });
    return { name, env: { ...env, PGPORT: String(port), PGSSLROOTCERT: serversFile }, pids: [pid] };
  };

  const person = await (await cluster.person("plain")).login();
  const tunnel = await person.tunnel("main", "--db-user", "plain", "--db-name", "postgres");
  bench.defer(() => tunnel.stop());
  const server = cluster.server.child.pid;

  const paths = [
    {
      name: DIRECT,
      env: { ...proxied, PGPORT: String(postgres.port), PGSSLROOTCERT: serversFile },
      pids: [],
    },
    await viaPgbouncer(PGBOUNCER, "plain"),
    await viaPgbouncer(PGAUDIT, "audited"),
    { name: POSTERN, env: proxied, pids: [server] },
    {
      name: TUNNEL,
      env: { ...proxied, PGPORT: String(tunnel.port), PGSSLMODE: "disable" },
      pids: [server, tunnel.child.pid],
    },
  ];
  return { cluster, paths };
}

async function startPgbouncer(
  bench: Bench,
  upstream: number,
  user: string,
  pems: Record<string, string>,
) {
  const [account, folder, port] = await Promise.all([
    unprivilegedAccount(),
    makeScratchFolder(tmpdir(), "postern-pgbouncer-"),
    freePort(),
  ]);
  bench.defer(() => folder.remove());
  const files = {
    ...pems,
    accounts: `"${user}" ""\n`,
    "pgbouncer.ini": `[databases]
postgres = host=localhost port=${upstream}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
pool_mode = session
server_lifetime = 0
default_pool_size = 50
log_connections = 0
log_disconnections = 0
auth_type = cert
auth_file = accounts
client_tls_sslmode = verify-full
client_tls_cert_file = server
client_tls_key_file = server
client_tls_ca_file = users
server_tls_sslmode = verify-full
server_tls_cert_file = client
server_tls_key_file = client
server_tls_ca_file = servers
`,
  };
  await giveTo(folder.path, account);
  for (const [name, text] of Object.entries(files)) {
    await writeFile(join(folder.path, name), text, { mode: 0o600 });
    await giveTo(join(folder.path, name), account);
  }
  const child = spawn(programPath("pgbouncer"), ["pgbouncer.ini"], {
    ...account,
    cwd: folder.path,
  });
  folder.tie(child);
  let log = "";
  while (!log.includes("process up")) {
    const [chunk] = await Promise.race([once(child.stderr, "data"), once(child, "exit")]);
    if (child.exitCode !== null) throw new Error(`PgBouncer did not start:\n${log}`);
    log += chunk;
  }
  child.stderr.resume();
  return { port, pid: child.pid };
}
