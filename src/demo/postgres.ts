import { spawn, type ChildProcess } from "node:child_process";
import { randomInt } from "node:crypto";
import { once } from "node:events";
import { closeSync, openSync } from "node:fs";
import { readFile, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { PosternError } from "../common/errors.js";
import {
  embeddedBinaries,
  giveTo,
  succeedsAs,
  unprivilegedAccount,
  type SystemUser,
} from "./postgres-binaries.js";
import { makeScratchFolder, type ScratchFolder } from "./scratch-folder.js";

export interface PostgresConfig {
  /** PEM text. `ca` is the authority whose client certificates the server accepts. */
  readonly tls?: { readonly cert: string; readonly key: string; readonly ca?: string };
  /** Lines of pg_hba.conf for connections over TCP. */
  readonly hba: readonly string[];
  readonly settings?: Readonly<Record<string, string | number | boolean>>;
}

const THROWAWAY_SETTINGS = {
  listen_addresses: "127.0.0.1",
  fsync: false,
  full_page_writes: false,
  shared_buffers: "32MB",
  // Unlike POSIX segments, these go with the folder when the server is killed.
  dynamic_shared_memory_type: "mmap",
};
// Below the range that the system hands to outgoing connections, so a restart finds its port free.
const PORTS = [20_000, 32_000] as const;
const PORT_ATTEMPTS = 20;
// A Unix socket's whole path may have about 100 bytes.
const LONGEST_TMPDIR = 60;

/** A throwaway PostgreSQL server on 127.0.0.1. Nothing of it outlives this process. */
export class Postgres {
  port = 0;
  private server: ChildProcess | undefined;
  private readonly data: string;

  private constructor(
    private readonly folder: ScratchFolder,
    private readonly binaries: string,
    private readonly account: SystemUser,
    private config: PostgresConfig,
  ) {
    this.data = join(folder.path, "data");
  }

  /** `binaries` is a folder with initdb and postgres; without it, those that npm installed. */
  static async start(config: PostgresConfig, binaries?: string): Promise<Postgres> {
    const account = await unprivilegedAccount();
    const usable =
      Buffer.byteLength(tmpdir()) <= LONGEST_TMPDIR &&
      (await succeedsAs(account, "test", ["-x", tmpdir()]));
    const folder = await makeScratchFolder(usable ? tmpdir() : "/tmp", "postern-pg-");
    try {
      binaries ??= await embeddedBinaries(account, folder.path);
      await giveTo(folder.path, account);
      const postgres = new Postgres(folder, binaries, account, config);
      await postgres.initialize();
      for (let attempt = 0; attempt < PORT_ATTEMPTS; attempt++) {
        postgres.port = randomInt(...PORTS);
        if (await postgres.launch()) return postgres;
        if (!(await postgres.log()).includes("could not create any TCP/IP sockets")) break;
      }
      throw await postgres.failure();
    } catch (error) {
      await folder.remove();
      throw error;
    }
  }

  /** Connects as the superuser, over a Unix socket in the private folder. */
  connect(database = "postgres"): Promise<pg.Client> {
    return connectPlainly({ host: this.folder.path, port: this.port, user: "postgres", database });
  }

  /** Runs SQL as the superuser, and gives the rows of its last statement. */
  async sql<Row = Record<string, unknown>>(text: string, database?: string): Promise<Row[]> {
    const client = await this.connect(database);
    try {
      const results = [await client.query(text)].flat();
      return (results.at(-1)?.rows ?? []) as Row[];
    } finally {
      await client.end();
    }
  }

  /** What the server has logged since it last started. */
  log(): Promise<string> {
    return readFile(join(this.folder.path, "log"), "utf8");
  }

  /** Ends every session and stops listening. The data stays for `restart`. */
  async shutDown(): Promise<void> {
    await this.signal("SIGINT");
  }

  async restart(changes: Partial<PostgresConfig> = {}): Promise<void> {
    await this.shutDown();
    this.config = { ...this.config, ...changes };
    if (!(await this.launch())) throw await this.failure();
  }

  /** Stops at once, and deletes the data. */
  async stop(): Promise<void> {
    await this.signal("SIGQUIT");
    await this.folder.remove();
  }

  private async initialize(): Promise<void> {
    const args = ["--username=postgres", "--auth=trust", "--encoding=UTF8", "--locale=C"];
    const initdb = this.spawn("initdb", [...args, "--no-sync"]);
    await once(initdb, "exit");
    if (initdb.exitCode !== 0) throw await this.failure();
  }

  private async launch(): Promise<boolean> {
    const { tls, hba, settings } = this.config;
    await this.write("pg_hba.conf", ["local all postgres trust", ...hba, ""].join("\n"));
    const all = {
      ...THROWAWAY_SETTINGS,
      port: this.port,
      unix_socket_directories: `"${this.folder.path}"`,
      ...(tls && {
        ssl: true,
        ssl_cert_file: await this.write("server.crt", tls.cert),
        ssl_key_file: await this.write("server.key", tls.key),
        ssl_ca_file: tls.ca === undefined ? "" : await this.write("clients.crt", tls.ca),
      }),
      ...settings,
    };
    // In a file, not on the command line, so that ALTER SYSTEM can still override them.
    const lines = Object.entries(all).map(
      ([name, value]) => `${name} = '${String(value).replace(/['\\]/g, "$&$&")}'\n`,
    );
    await this.write("postgresql.conf", lines.join(""));

    const server = (this.server = this.spawn("postgres", []));
    await once(server, "spawn");
    while (isRunning(server)) {
      const status = await readFile(join(this.data, "postmaster.pid"), "utf8").catch(() => "");
      if (status.startsWith(`${server.pid ?? ""}\n`) && /^ready *$/m.test(status)) return true;
      await sleep(10);
    }
    return false;
  }

  private spawn(program: string, args: string[]): ChildProcess {
    const log = openSync(join(this.folder.path, "log"), "w");
    // Detached, so that Ctrl-C reaches its users first and they can leave in good order.
    const child = spawn(join(this.binaries, program), ["-D", this.data, ...args], {
      ...this.account,
      cwd: this.folder.path,
      env: { PATH: "/usr/bin:/bin", LC_ALL: "C", TZ: "UTC" },
      detached: true,
      stdio: ["ignore", log, log],
    });
    closeSync(log);
    this.folder.tie(child);
    return child;
  }

  private async signal(signal: NodeJS.Signals): Promise<void> {
    if (this.server === undefined || !isRunning(this.server)) return;
    this.server.kill(signal);
    await once(this.server, "exit");
  }

  private async write(name: string, content: string): Promise<string> {
    const path = join(this.data, name);
    await writeFile(path, content, { mode: 0o600 });
    await giveTo(path, this.account);
    return name;
  }

  private async failure(): Promise<PosternError> {
    const lastLines = (await this.log()).trim().split("\n").slice(-4).join("; ");
    return new PosternError(
      "io_failed",
      `PostgreSQL did not start: ${lastLines}`,
      "Check that the temporary folder (TMPDIR) has 200 MB free and allows programs to run.",
    );
  }
}

/** With no TLS, whatever the caller's PGSSLMODE and PGOPTIONS say. */
export async function connectPlainly(to: pg.ClientConfig): Promise<pg.Client> {
  const options = "-c client_encoding=UTF8";
  const client = new pg.Client({ ...to, ssl: false, sslnegotiation: "postgres", options });
  client.on("error", () => {
    // The server was stopped under an idle client, whose next query says so.
  });
  await client.connect();
  return client;
}

function isRunning(child: ChildProcess): boolean {
  return child.exitCode === null && child.signalCode === null;
}
