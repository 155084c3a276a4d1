// Imports nothing from vitest, so that benchmarks can use it.
import { once } from "node:events";
import { mkdir, mkdtemp, writeFile } from "node:fs/promises";
import { request as httpRequest, type IncomingHttpHeaders } from "node:http";
import { request as httpsRequest } from "node:https";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import pg from "pg";
import type { UserCertificate } from "../../src/contract/certificates.js";
import type { OneResource } from "../../src/contract/resources.js";
import { joinPem } from "../../src/pki/pem.js";
import { TestApi } from "./api.js";
import { checkEvents, findEvents, type Event } from "./audit-files.js";
import { outputOf, runCli, until, type RunOptions } from "./cli.js";
import { csr, key } from "./keys.js";
import { errorLines } from "./logs.js";
import { PASSWORD, Person } from "./person.js";
import { startPostgres, type Postgres, type PostgresOptions } from "./postgres.js";
import { ANYTHING, db, role, user } from "./resources.js";

export interface BaseOptions extends Pick<PostgresOptions, "version" | "settings"> {
  /** False for a server alone. Otherwise it has a PostgreSQL, known as `main` (env=test). */
  postgres?: boolean;
  /** Lines of pg_hba.conf, ahead of the one that asks everyone for a certificate. */
  hba?: string[];
  /** The server's config file: its text, or its sections beside `version`. */
  config?: string | object;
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

export interface Answer {
  status: number;
  headers: IncomingHttpHeaders;
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- tests read whichever keys they check
  body: any;
}

/** What a test can do with a server, whether that is the built CLI's or runs in its own process. */
export abstract class BaseCluster {
  readonly dataDir: string;
  readonly configFile: string;
  /** Holds the host CA. */
  readonly caFile: string;
  port!: number;
  /** Acts as the local administrator. */
  api!: TestApi;
  postgres!: Postgres;
  protected readonly databases: Postgres[] = [];
  private readonly expectedErrors: RegExp[] = [];

  /** `folder` is for the test's own files too. */
  constructor(readonly folder: string) {
    this.dataDir = join(folder, "data");
    this.configFile = join(folder, "postern.yaml");
    this.caFile = join(folder, "host-ca.pem");
  }

  abstract start(): Promise<void>;
  /** All that the server has logged, across restarts. */
  abstract log(): string;
  protected abstract administrator(): Promise<TestApi>;

  /** HOST:PORT. */
  get proxy(): string {
    return `127.0.0.1:${this.port}`;
  }

  get origin(): string {
    return `https://${this.proxy}`;
  }

  async setUp(options: BaseOptions): Promise<this> {
    await this.configure(options.config ?? {});
    await this.start();
    if (!options.mfa) await this.switchOffMfa();
    if (options.postgres !== false) this.postgres = await this.addPostgres("main", options);
    return this;
  }

  /** Rewrites the config file. It counts from the next start or reload. */
  async configure(config: string | object): Promise<void> {
    const text = typeof config === "string" ? config : JSON.stringify({ version: "v3", ...config });
    await writeFile(this.configFile, text);
  }

  /** Takes up the server's current CAs in `api` and `caFile`, as after a rotation. */
  async refresh(): Promise<void> {
    this.api = await this.administrator();
    await writeFile(this.caFile, joinPem(this.api.endpoint.cas));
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
  async addUser(name: string, roleSpec: object = { allow: ANYTHING }): Promise<void> {
    await this.create(role(name, roleSpec), user(name, [name]));
  }

  /** Resets a user to `PASSWORD`, which ends their logins, and gives them an empty home folder. */
  async person(name: string): Promise<Person> {
    await this.resetPassword(name);
    // The space and the quote keep every test honest about quoting.
    const home = join(await mkdtemp(join(this.folder, "home-")), "pat o'neil");
    await mkdir(home);
    return new Person(name, home, this);
  }

  logIn(name: string, extra: object = {}): Promise<UserCertificate> {
    const body = { user: name, password: PASSWORD, csr, ...extra };
    return this.clientWith().request("POST", "/v1/login", { body });
  }

  /** Asks for a certificate for the tests' key, by default as the local administrator. */
  sign(request: object, api = this.api): Promise<UserCertificate> {
    return api.request("POST", "/v1/certificates/user", { body: { csr, ...request } });
  }

  /** An API client with a certificate for the tests' key, or with none. */
  clientWith(cert?: string): TestApi {
    const { address, cas } = this.api.endpoint;
    return new TestApi({ address, cas, cert, key: cert && key });
  }

  /** An API client that acts as this user. */
  async apiAs(name: string, request: object = {}): Promise<TestApi> {
    return this.clientWith((await this.sign({ user: name, ...request })).cert);
  }

  /** Starts another certificate-only PostgreSQL and registers it. It stops with the cluster. */
  async addPostgres(name: string, { version, settings, hba = [] }: BaseOptions = {}) {
    const body = { csr, hosts: ["localhost", "127.0.0.1"] };
    const signed = await this.api.request("POST", "/v1/certificates/database-server", { body });
    const postgres = await startPostgres({
      version,
      settings,
      tls: { cert: signed.cert, key, ca: joinPem(signed.db_client_cas) },
      hba: [...hba, "hostssl all all 127.0.0.1/32 cert"],
    });
    this.databases.push(postgres);
    await this.create(db(name, { env: "test" }, { uri: `127.0.0.1:${postgres.port}` }));
    return postgres;
  }

  /** A database certificate, in the shape of Node.js's TLS options. It pins what `target` names. */
  async certificateFor(user: string, target: Target = {}) {
    const { service = "main", dbUser, dbName, dbRoles, ttl } = target;
    const route = { db_service: service, db_user: dbUser, db_name: dbName, db_roles: dbRoles };
    const { cert, host_cas } = await this.sign({ user, ttl, route });
    return { cert, key, ca: joinPem(host_cas) };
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
    await writeFile(file, joinPem([connection.ssl.cert, key]), { mode: 0o600 });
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

  /** A request as a browser makes it. */
  async http(
    method: string,
    path: string,
    { body, headers, plain }: { body?: string | object; headers?: object; plain?: boolean } = {},
  ): Promise<Answer> {
    const request = (plain ? httpRequest : httpsRequest)({
      ...this.api.endpoint.address,
      method,
      path,
      agent: false,
      servername: "localhost",
      ALPNProtocols: ["h2", "http/1.1"],
      ca: [...this.api.endpoint.cas],
      headers: { ...(body !== undefined && { "content-type": "application/json" }), ...headers },
    });
    request.end(typeof body === "object" ? JSON.stringify(body) : body);
    const [response] = await once(request, "response");
    const content = await text(response);
    const isJson = response.headers["content-type"]?.includes("json");
    return {
      status: response.statusCode,
      headers: response.headers,
      body: isJson ? JSON.parse(content) : content,
    };
  }

  /** The events in the audit files that have all these values, oldest first. */
  events(having: Event = {}): Promise<Event[]> {
    return findEvents(this.dataDir, having);
  }

  /** Waits for an event that has all these values, and gives the newest such. */
  event(having: Event): Promise<Event> {
    const newest = async () => (await this.events(having)).at(-1);
    return until(newest, () => `the event ${JSON.stringify(having)}:\n${this.log()}`);
  }

  /** Lets `stop` pass error lines that match. */
  expectLogError(pattern: RegExp): void {
    this.expectedErrors.push(pattern);
  }

  protected async resetPassword(name: string, body: object = { password: PASSWORD }) {
    await this.api.request("POST", `/v1/users/${encodeURIComponent(name)}/reset`, { body });
  }

  /** Fails on an unexpected error in the log, or an event that breaks the schema. */
  protected async checkRecords(checkSchema = true): Promise<void> {
    const errors = errorLines(this.log()).filter(
      (line) => !this.expectedErrors.some((pattern) => pattern.test(line)),
    );
    if (errors.length > 0) throw new Error(`the server logged errors:\n${errors.join("\n")}`);
    if (checkSchema) await checkEvents(this.dataDir);
  }

  /** A config file that fixes the setting must say `off` itself. */
  private async switchOffMfa(): Promise<void> {
    const path = "/v1/resources/cluster_auth_preference/cluster-auth-preference";
    const { resource } = await this.api.request<OneResource>("GET", path);
    if (resource.metadata.labels?.["teleport.dev/origin"] !== "defaults") return;
    await this.create({ kind: "cluster_auth_preference", spec: { second_factor: "off" } });
  }
}
