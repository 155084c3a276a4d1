import { createSecureContext, rootCertificates, type SecureContext } from "node:tls";
import type { Duplex } from "node:stream";
import pg from "pg";
import { cloudLoginName, cloudToken } from "../cloud/login/tokens.js";
import { cloudAuthorities } from "../cloud/login/trust.js";
import { cached } from "../common/cached.js";
import { PosternError } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import { own } from "../common/own.js";
import type { CloudIdentities } from "../config/cloud-identities.js";
import type { Purpose } from "../contract/agent-link.js";
import type { Authorities } from "../identity/authorities.js";
import type { Grant } from "../policy/authorize.js";
import { usesCloudLogin } from "../resources/cloud-provider.js";
import type { Database } from "../resources/kinds.js";
import { asPgSocket } from "../wire/pg-socket.js";
import type { StartupParameter } from "../wire/startup.js";
import type { Carriers } from "./upstream/carriers.js";
import { connectToDatabase } from "./upstream/database-socket.js";
import { dial } from "./upstream/dial.js";
import { logIn, noPassword, refused, type Login } from "./upstream/login.js";
import { canBePid, Upstream, type Dialer } from "./upstream/upstream.js";

/** Before 18, PostgreSQL takes P-256 alone by default. Offering it first spares a round trip. */
const CURVES = "P-256:X25519:P-384:P-521:X448";

/** With two fields that pg's typings leave out. */
export type AsideClient = pg.Client & { processID: number | null; connectionParameters: object };

interface Contexts {
  readonly usualAuthorities: readonly string[];
  /** By the certificate that the proxy shows, or by the database itself when it shows none. */
  readonly byCredentials: WeakMap<object, SecureContext>;
}

/** Opens connections to databases: for a session, which takes a Grant, or for postern's own work. */
export class Upstreams {
  private readonly contexts = new WeakMap<Database, Contexts>();
  /** The addresses at which a pooler has answered, each with its resource's name. */
  private readonly poolers = new Set<string>();
  /** A session and the connection that is held ready for it log in together. */
  private readonly tokensOnTheWay = new Map<string, Promise<string>>();

  constructor(
    private readonly authorities: Authorities,
    private readonly cloud: () => CloudIdentities = () => ({}),
    private readonly carriers?: Carriers,
  ) {}

  /** `password` is that of a provisioned account. */
  async connect(
    grant: Grant,
    session: { parameters: readonly StartupParameter[]; password?: string; logger: Logger },
  ): Promise<Upstream> {
    const { database, dbUser: user, dbName } = grant;
    const login: Login = {
      service: database.metadata.name,
      user: cloudLoginName(database, user),
      database: dbName,
      password: session.password ?? (await this.password(database, user)),
      parameters: session.parameters,
    };
    const dialSession = this.dialer(database, "session", user);
    const dialAside = this.dialer(database, "upkeep", user);
    return dialSession(async (socket, tcp) => {
      const greeting = await logIn(socket, login);
      const isPooled = (): boolean => this.isPooled(database);
      const upstream = new Upstream(socket, tcp, greeting, dialAside, isPooled, session.logger);
      if (upstream.pid !== undefined && !canBePid(upstream.pid)) this.notePooler(database);
      return upstream;
    });
  }

  /** A connection as the database's `admin_user`. A failure has the server's error as its cause. */
  async connectAdmin(database: Database, dbName: string): Promise<pg.Client> {
    const service = database.metadata.name;
    const user = database.spec.admin_user?.name;
    if (!user) {
      throw new PosternError(
        "provisioning_failed",
        `database "${service}" has no admin_user`,
        "An administrator has to set admin_user.name in the db resource.",
      );
    }
    return this.connectAside(database, dbName, user);
  }

  /** A connection for postern's own statements. */
  async connectAside(database: Database, dbName: string, user: string): Promise<AsideClient> {
    const service = database.metadata.name;
    const password = await this.password(database, user);
    const dialAside = this.dialer(database, "upkeep", user);
    return dialAside(async (socket) => {
      // Every setting is spelled out, since pg would take the rest from the environment.
      const client = new pg.Client({
        stream: () => asPgSocket(socket),
        ssl: false,
        user: cloudLoginName(database, user),
        database: dbName,
        password: () => {
          if (password === undefined) throw noPassword({ service, user });
          return password;
        },
        application_name: "postern",
      }) as AsideClient;
      // These cannot be spelled out as empty, and PgBouncer refuses a login that has them.
      Object.assign(client.connectionParameters, { options: undefined, replication: undefined });
      // Queries in progress fail by themselves; without a listener, a lost connection would throw.
      client.on("error", () => socket.destroy());
      await client.connect().catch((error: unknown) => {
        throw error instanceof pg.DatabaseError
          ? refused({ service }, error.message, error)
          : error;
      });
      if (!canBePid(client.processID)) this.notePooler(database);
      return client;
    });
  }

  isPooled(database: Database): boolean {
    return this.poolers.has(addressOf(database));
  }

  notePooler(database: Database): void {
    this.poolers.add(addressOf(database));
  }

  /** Checks the network and the server's certificate, without logging in. Gives its fingerprint. */
  probe(database: Database): Promise<string> {
    return this.dialer(
      database,
      "probe",
    )((socket) => {
      const { fingerprint256 } = socket.getPeerCertificate();
      socket.resume().end();
      return Promise.resolve(fingerprint256);
    });
  }

  /** A plain connection, by the way that sessions take. */
  open(database: Database, signal: AbortSignal, purpose: Purpose = "probe"): Promise<Duplex> {
    return this.carriers?.carries(database)
      ? this.carriers.open(database, purpose, signal)
      : connectToDatabase(database.spec.uri, signal);
  }

  private async password(database: Database, user: string): Promise<string | undefined> {
    if (!usesCloudLogin(database, user)) return storedPassword(database, user);
    const key = JSON.stringify([addressOf(database), user]);
    const fetchToken = (): Promise<string> =>
      this.carriers?.carries(database)
        ? this.carriers.cloudToken(database, user)
        : cloudToken(database, user, this.cloud());
    const token = this.tokensOnTheWay.get(key) ?? fetchToken();
    this.tokensOnTheWay.set(key, token);
    return token.finally(() => this.tokensOnTheWay.delete(key));
  }

  private dialer(database: Database, purpose: Purpose, user?: string): Dialer {
    const open = (signal: AbortSignal): Promise<Duplex> => this.open(database, signal, purpose);
    return async (use) => dial(database, open, await this.secureContext(database, user), use);
  }

  private async secureContext(
    database: Database,
    user: string | undefined,
  ): Promise<SecureContext> {
    // A server that takes a password may trust other CAs, and would fail the handshake on ours.
    const credentials =
      user === undefined || usesCloudLogin(database) || storedPassword(database, user) !== undefined
        ? undefined
        : await this.authorities.databaseClientCredentials(user);

    const usualAuthorities =
      (await cloudAuthorities(database, this.cloud())) ?? this.authorities.trusted("db");
    let contexts = this.contexts.get(database);
    if (contexts?.usualAuthorities !== usualAuthorities) {
      contexts = { usualAuthorities, byCredentials: new WeakMap() };
      this.contexts.set(database, contexts);
    }

    return cached(contexts.byCredentials, credentials ?? database, () => {
      const { ca_cert, trust_system_cert_pool } = database.spec.tls ?? {};
      const ca = [
        ...(ca_cert ? [ca_cert] : usualAuthorities),
        ...(trust_system_cert_pool ? rootCertificates : []),
      ];
      return createSecureContext({ ...credentials, ca, ecdhCurve: CURVES });
    });
  }
}

function addressOf({ metadata, spec }: Database): string {
  return `${metadata.name} ${spec.uri}`;
}

function storedPassword({ spec }: Database, user: string): string | undefined {
  return own(spec.credentials, user)?.password;
}
