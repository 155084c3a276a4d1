// Imports nothing from vitest, so that benchmarks can use it.
import { mkdir, mkdtemp, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import pg from "pg";
import { ApiClient } from "../../src/client/api-client.js";
import type { DatabaseCertificate, UserCertificate } from "../../src/contract/certificates.js";
import { makeScratchFolder, type ScratchFolder } from "../../src/demo/scratch-folder.js";
import { certificateRequest } from "../../src/pki/certificate-request.js";
import { generateKeyPair } from "../../src/pki/keys.js";
import { joinPem } from "../../src/pki/pem.js";
import { checkEvents, readEvents, type Event } from "./audit-files.js";
import { outputOf, runCli, startCli, type Running, type RunOptions } from "./cli.js";
import { switchOffMfa } from "./mfa-off.js";
import { PASSWORD, Person } from "./person.js";
import { startPostgres, type Postgres, type PostgresOptions } from "./postgres.js";
import { errorLines, freePort, whenReady } from "./server-process.js";

export interface ClusterOptions extends Pick<PostgresOptions, "version" | "settings"> {
  /** Lines of pg_hba.conf, ahead of the one that asks everyone for a certificate. */
  hba?: string[];
  /** The server's config file: its text, or its sections beside `version`. */
  config?: string | object;
  /** The server's environment. */
  env?: Record<string, string>;
  /** False for a server alone, with no PostgreSQL and no `main`. */
  postgres?: boolean;
  /** Keeps the default of `second_factor`, which is otherwise switched off. */
  mfa?: boolean;
}

/** Where to connect. By default to `main`, as `postgres`, to `postgres`. */
export interface Target {
  service?: string;
  dbUser?: string;
  dbName?: string;
  dbRoles?: string[];
  ttl?: string;
}

const EVERYTHING = { allow: { db_labels: { "*": "*" }, db_users: ["*"], db_names: ["*"] } };

/** The built CLI's server, and a PostgreSQL that takes only certificates, known as `main` (env=test). */
export async function startCluster(options: ClusterOptions = {}): Promise<Cluster> {
  const [scratch, port, { privateKey }] = await Promise.all([
    makeScratchFolder(tmpdir(), "postern-test-"),
    freePort(),
    generateKeyPair(),
  ]);
  const cluster = new Cluster(scratch, port, privateKey, options.env);
  await cluster.configure(options.config ?? {});
  await cluster.start();
  if (!options.mfa) await switchOffMfa(cluster.api);
  if (options.postgres !== false) cluster.postgres = await cluster.addPostgres("main", options);
  return cluster;
}

export class Cluster {
  /** A scratch folder for the test's own files too. */
  readonly folder: string;
  readonly dataDir: string;
  readonly configFile: string;
  /** Holds the host CA. */
  readonly caFile: string;
  /** HOST:PORT. */
  readonly proxy: string;
  postgres!: Postgres;
  server!: Running;
  /** Acts as the local administrator. */
  api!: ApiClient;
  private readonly databases: Postgres[] = [];
  private readonly expectedErrors: RegExp[] = [];
  private earlierLog = "";

  constructor(
    private readonly scratch: ScratchFolder,
    readonly port: number,
    private readonly key: string,
    private readonly env?: Record<string, string>,
  ) {
    this.folder = scratch.path;
    this.dataDir = join(this.folder, "data");
    this.configFile = join(this.folder, "postern.yaml");
    this.caFile = join(this.folder, "host-ca.pem");
    this.proxy = `127.0.0.1:${port}`;
  }

  /** Runs the CLI as the local administrator. */
  run(args: string[], options: RunOptions = {}) {
    return runCli(args, { ...options, env: { POSTERN_DATA_DIR: this.dataDir, ...options.env } });
  }

  /** The standard output of an admin command that must succeed. */
  admin(...args: string[]): Promise<string> {
    return outputOf(this.run(args));
  }

  /** Creates or replaces resources, each given as YAML or as an object. */
  async create(...resources: (string | object)[]): Promise<void> {
    const files = resources.map((each, index) => ({
      name: `resource ${index + 1}`,
      content: typeof each === "string" ? each : JSON.stringify(each),
    }));
    await this.api.request("POST", "/v1/resources", { body: { files, replace: true } });
  }

  /** Makes a user and a role of the same name, which by default reaches every database. */
  async addUser(name: string, roleSpec: object = EVERYTHING): Promise<void> {
    await this.create(
      { kind: "role", version: "v7", metadata: { name }, spec: roleSpec },
      { kind: "user", version: "v2", metadata: { name }, spec: { roles: [name] } },
    );
  }

  /** Starts another certificate-only PostgreSQL and registers it. It stops with the cluster. */
  async addPostgres(name: string, { version, settings, hba = [] }: ClusterOptions = {}) {
    const body = { csr: certificateRequest(this.key), hosts: ["localhost", "127.0.0.1"] };
    const signed = await this.api.request<DatabaseCertificate>(
      "POST",
      "/v1/certificates/database-server",
      { body },
    );
    const postgres = await startPostgres({
      version,
      settings,
      tls: { cert: signed.cert, key: this.key, ca: joinPem(signed.db_client_cas) },
      hba: [...hba, "hostssl all all 127.0.0.1/32 cert"],
    });
    this.databases.push(postgres);
    await this.create({
      kind: "db",
      version: "v3",
      metadata: { name, labels: { env: "test" } },
      spec: { protocol: "postgres", uri: `127.0.0.1:${postgres.port}` },
    });
    return postgres;
  }

  /** A database certificate, in the shape of Node.js's TLS options. It pins what `target` names. */
  async certificateFor(user: string, target: Target = {}) {
    const { service = "main", dbUser, dbName, dbRoles, ttl } = target;
    const route = { db_service: service, db_user: dbUser, db_name: dbName, db_roles: dbRoles };
    return this.sign({ user, ttl, route });
  }

  /** An API client that acts as this user. */
  async apiAs(user: string): Promise<ApiClient> {
    const { cert, key, ca } = await this.sign({ user });
    return new ApiClient({ address: this.api.endpoint.address, cert, key, cas: [ca] });
  }

  /** Options for `pg`. The certificate pins neither name, so roles alone decide. */
  async connectionFor(
    user: string,
    { dbUser = "postgres", dbName = "postgres", ...rest }: Target = {},
  ) {
    const ssl = await this.certificateFor(user, rest);
    return { host: "127.0.0.1", port: this.port, user: dbUser, database: dbName, ssl };
  }

  /** A `pg` client, connected through the proxy. The caller ends it. */
  async connect(user: string, target?: Target, config?: pg.ClientConfig): Promise<pg.Client> {
    const client = new pg.Client({ ...(await this.connectionFor(user, target)), ...config });
    client.on("error", () => {
      // The proxy ended an idle session. A test that cares adds its own listener.
    });
    await client.connect();
    return client;
  }

  /** The environment with which psql and other libpq programs connect through the proxy. */
  async libpqEnvironment(user: string, target?: Target): Promise<Record<string, string>> {
    const connection = await this.connectionFor(user, target);
    const file = join(await mkdtemp(join(this.folder, "libpq-")), "client.pem");
    await writeFile(file, joinPem([connection.ssl.cert, this.key]), { mode: 0o600 });
    return {
      PGHOST: connection.host,
      PGPORT: String(connection.port),
      PGUSER: connection.user,
      PGDATABASE: connection.database,
      PGSSLMODE: "verify-full",
      PGSSLROOTCERT: this.caFile,
      PGSSLCERT: file,
      PGSSLKEY: file,
    };
  }

  /** Resets a user to `PASSWORD`, which ends their logins, and gives them an empty home folder. */
  async person(user: string): Promise<Person> {
    const path = `/v1/users/${encodeURIComponent(user)}/reset`;
    await this.api.request("POST", path, { body: { password: PASSWORD } });
    // The space and the quote keep every test honest about quoting.
    const home = join(await mkdtemp(join(this.folder, "home-")), "pat o'neil");
    await mkdir(home);
    return new Person(user, home, this);
  }

  /** The events in the audit files that have all these values, oldest first. */
  async events(having: Event = {}): Promise<Event[]> {
    const wanted = Object.entries(having);
    const words = Object.values(having).filter(
      (each) => typeof each === "string" && /^[\w.-]+$/.test(each),
    );
    const found = [];
    for await (const event of readEvents(this.dataDir, words)) {
      if (wanted.every(([key, value]) => isDeepStrictEqual(event[key], value))) found.push(event);
    }
    return found;
  }

  /** Waits for an event that has all these values, and gives the newest such. */
  event(having: Event): Promise<Event> {
    const newest = async () => (await this.events(having)).at(-1);
    return this.server.until(`the event ${JSON.stringify(having)}`, newest);
  }

  /** All that the server has logged, across restarts. */
  log(): string {
    return this.earlierLog + this.server.stderr;
  }

  /** Lets `stop` pass error lines that match. */
  expectLogError(pattern: RegExp): void {
    this.expectedErrors.push(pattern);
  }

  /** Rewrites the config file. It counts from the next start, or SIGHUP to `server.child`. */
  async configure(config: string | object): Promise<void> {
    const text = typeof config === "string" ? config : JSON.stringify({ version: "v3", ...config });
    await writeFile(this.configFile, text);
  }

  /** Starts the server on its folder and port: at first, and after `kill` or `server.stop()`. */
  async start(): Promise<void> {
    if (this.server) this.earlierLog += this.server.stderr;
    const env = { ...this.env, POSTERN_DATA_DIR: this.dataDir };
    this.server = startCli(["start", "-c", this.configFile, "--listen", this.proxy], { env });
    this.scratch.tie(this.server.child);
    await this.refresh();
  }

  /** Takes up the server's current CAs in `api` and `caFile`, as after a rotation. */
  async refresh(): Promise<void> {
    this.api = await whenReady(this.server, this.dataDir, this.port);
    await writeFile(this.caFile, joinPem(this.api.endpoint.cas));
  }

  async restart(): Promise<void> {
    await this.server.stop();
    await this.start();
  }

  async kill(): Promise<void> {
    await this.server.stop("SIGKILL");
  }

  /** Fails on a crash, an unexpected error in the log, or an event that breaks the schema. */
  async stop({ checkSchema = true } = {}): Promise<void> {
    try {
      const stopping = this.server.stop();
      // With the databases gone, no forgotten session keeps the server draining.
      const impatience = setTimeout(() => this.databases.forEach((each) => each.shutDown()), 2000);
      const { status } = await stopping.finally(() => clearTimeout(impatience));
      if (status) throw new Error(`the server ended with status ${status}:\n${this.log()}`);
      const errors = errorLines(this.log()).filter(
        (line) => !this.expectedErrors.some((pattern) => pattern.test(line)),
      );
      if (errors.length > 0) throw new Error(`the server logged errors:\n${errors.join("\n")}`);
      if (checkSchema) await checkEvents(this.dataDir);
    } finally {
      await Promise.all(this.databases.map((each) => each.stop()));
      await this.scratch.remove();
    }
  }

  private async sign(request: object) {
    const body = { ...request, csr: certificateRequest(this.key) };
    const signed = await this.api.request<UserCertificate>("POST", "/v1/certificates/user", {
      body,
    });
    return { cert: signed.cert, key: this.key, ca: joinPem(signed.host_cas) };
  }
}
