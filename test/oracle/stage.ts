// Two built servers on one store, and the PostgreSQL behind them. They serve one scenario after another.
import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { Agent, request } from "node:https";
import { text } from "node:stream/consumers";
import { createSecureContext } from "node:tls";
import pg from "pg";
import { certificateRequest } from "../../src/pki/certificate-request.js";
import { until } from "../support/cli.js";
import { startCluster, type Cluster } from "../support/cluster.js";
import { startPostgres } from "../support/postgres.js";
import { db, ownAccount } from "../support/resources.js";
import { sharing } from "../support/servers.js";
import { Dba } from "./dba.js";
import { ADMIN } from "./manual/world.js";
import { startRelay } from "./store-relay.js";

// Thousands of handshakes are quicker with this than with the other tests' RSA key.
const key = generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey.export({
  type: "pkcs8",
  format: "pem",
});
const csr = certificateRequest(key);

/** Well below the server's own, so that no request meets a socket that is being closed. In ms. */
const IDLE_SOCKET_TIME = 2000;

export class Stage {
  servers: Cluster[];
  relay: Awaited<ReturnType<typeof startRelay>>;
  dba: Dba;
  /** False for an earlier build, whose permissions report leaves PostgreSQL's own rights out. */
  reportsNative: boolean;
  private store;
  private administrator: Agent;

  /** `release` is another build's CLI. */
  static async start(version: 14 | 15 | 18, release?: string): Promise<Stage> {
    const stage = new Stage();
    stage.store = await startPostgres();
    stage.relay = await startRelay(stage.store.port);
    const serve = (store, options) => startCluster({ ...sharing(store), release, ...options });
    stage.servers = await Promise.all([
      serve(stage.store, { version }),
      serve(stage.relay, { postgres: false, mfa: true }),
    ]);
    const [first] = stage.servers;
    stage.administrator = new Agent({
      keepAlive: true,
      timeout: IDLE_SOCKET_TIME,
      secureContext: stage.contextFor(first.api.endpoint),
    });
    stage.dba = await Dba.start(first.postgres);
    stage.reportsNative =
      !release || JSON.stringify(await stage.must("GET", "/v1/openapi.json")).includes('"native"');

    // The first connection makes the marker role, to which the DBA grants.
    await first.create(stage.database({ env: "test" }));
    await first.addUser("first", ownAccount());
    await (await first.connect("first", { dbUser: "first" })).end();
    return stage;
  }

  /** The one `db` resource. */
  database(labels: object) {
    const admin_user = { name: ADMIN, default_database: "postgres" };
    return db("main", labels, { uri: `127.0.0.1:${this.servers[0].postgres.port}`, admin_user });
  }

  contextFor(identity: { cert?: string; key?: string }) {
    return createSecureContext({
      key: identity.key ?? key,
      cert: identity.cert,
      ca: [...this.servers[0].api.endpoint.cas],
    });
  }

  /** Calls the API, as the local administrator unless `as` is someone's TLS context. */
  async call(method: string, path: string, { query = {}, body, as, server = 0 } = {}) {
    const outgoing = request({
      host: "127.0.0.1",
      port: this.servers[server].port,
      servername: "localhost",
      ALPNProtocols: ["postern-api"],
      method,
      path: `${path}?${new URLSearchParams(query)}`,
      headers: body && { "content-type": "application/json" },
      ...(as ? { agent: false, secureContext: as } : { agent: this.administrator }),
    });
    const [response] = await once(outgoing.end(body && JSON.stringify(body)), "response");
    const content = await text(response);
    return {
      ok: response.statusCode < 300,
      status: response.statusCode,
      body: content && JSON.parse(content),
    };
  }

  async must(method: string, path: string, options?: object) {
    const { ok, body } = await this.call(method, path, options);
    if (!ok) throw new Error(`${method} ${path}: ${JSON.stringify(body)}`);
    return body;
  }

  /** A TLS context, or the reason why the certificate was refused. */
  async sign(body: object, as?: object) {
    const answer = await this.call("POST", "/v1/certificates/user", { body: { csr, ...body }, as });
    return answer.ok
      ? { context: this.contextFor(answer.body) }
      : { refusal: answer.body.error.message };
  }

  /** A client of the proxy, or the reason why it was refused. */
  async connect(server: number, secureContext: object, user: string, database: string) {
    const { port } = this.servers[server];
    const client = new pg.Client({
      host: "127.0.0.1",
      port,
      user,
      database,
      ssl: { secureContext },
    });
    client.on("error", (error) => (client.endedBy ??= error.message));
    return client.connect().then(
      () => ({ client }),
      (error) => ({ refusal: error.message }),
    );
  }

  async crash(server: number): Promise<void> {
    await this.servers[server].kill();
    this.administrator.destroy();
    await this.servers[server].start();
  }

  /** Cuts the second server off from the store or lets it back, and waits until it has noticed. */
  async setOutage(isOut: boolean): Promise<void> {
    if (isOut) this.relay.cut();
    else this.relay.mend();
    const hasNoticed = async () =>
      (await this.call("GET", "/readyz", { server: 1 })).ok !== isOut || undefined;
    await until(hasNoticed, () => `the second server to ${isOut ? "lose" : "regain"} the store`);
  }

  /** Removes all that a scenario made. Its clients have gone. */
  async clear(): Promise<void> {
    if (this.relay.isCut) await this.setOutage(false);
    for (const { name } of (await this.must("GET", "/v1/locks")).locks)
      await this.must("DELETE", `/v1/locks/${name}`);
    for (const kind of ["user", "role", "db_object_import_rule"]) {
      for (const { metadata } of (await this.must("GET", `/v1/resources/${kind}`)).resources) {
        if (["access", "editor", "auditor"].includes(metadata.name)) continue;
        await this.must("DELETE", `/v1/resources/${kind}/${metadata.name}`);
      }
    }
    await this.servers[0].create(this.database({ env: "test" }));
    await this.dba.clear();
  }

  async stop(): Promise<void> {
    this.administrator.destroy();
    await this.dba.stop();
    // Crashes and outages are logged as errors, and an earlier build's events have another schema.
    for (const server of this.servers) server.expectLogError(/./);
    await Promise.all(this.servers.map((server) => server.stop({ checkSchema: false })));
    this.relay.stop();
    await this.store.stop();
  }
}
