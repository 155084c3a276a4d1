import { codeOf } from "../../common/errors.js";
import type { Logger } from "../../common/logger.js";
import { SQLSTATE, sqlstateOf } from "../../provision/admin/failures.js";
import type { Database } from "../../resources/kinds.js";
import type { ResourceView } from "../../resources/view.js";
import type { Servers } from "../../store/servers.js";
import type { AsideClient, Upstreams } from "../upstreams.js";
import { MOMENT, ReadyConnection, type Way } from "./ready-connection.js";

const GIVE_WAY = "sessions.give-way";
const MAKE_ROOM = "sessions.make-room";
/** A connection in the session's database would keep that from being copied as a template. */
const NEUTRAL_DATABASE = "postgres";
/** After this many moments, what a session waits for may be a limit that several pools share. */
const LONG_WAIT = 5;

export interface Place {
  readonly database: Database;
  readonly dbName: string;
  readonly dbUser: string;
}

interface Shortage {
  readonly uri: string;
  /** Set if it is this account's CONNECTION LIMIT that was reached. */
  readonly dbUser?: string;
  /** Set if it is this database's. */
  readonly dbName?: string;
}

/** A session waits for a pooler's backend. */
interface Wait extends Required<Shortage> {
  readonly isLong: boolean;
}

interface ReadyParts {
  readonly resources: ResourceView;
  readonly upstreams: Upstreams;
  readonly servers: Servers;
  readonly logger: Logger;
}

/** One connection for each shared account and database that has sessions in this process. */
export class ReadyConnections {
  private readonly all = new Map<string, Place & { connection: ReadyConnection }>();
  /** The accounts that the neutral database has refused. Each try is a line in the server's log. */
  private readonly keptOut = new Set<string>();
  /** The waits that were made known within the last moment. */
  private readonly announced = new Set<string>();

  constructor(private readonly parts: ReadyParts) {
    parts.servers.answer(GIVE_WAY, (shortage: Shortage) => this.giveWayHere(shortage));
    parts.servers.answer(MAKE_ROOM, (wait: Wait) => this.makeRoomHere(wait));
  }

  /** The caller releases it. */
  hold({ database, dbName, dbUser }: Place): ReadyConnection {
    const { resources, upstreams, logger } = this.parts;
    const { name } = database.metadata;
    const key = JSON.stringify([name, database.spec.uri, dbName, dbUser]);
    // A changed password counts at once, but the backends stay at the old address.
    const current = (): Database => {
      const now = resources.get("db", name);
      return now?.spec.uri === database.spec.uri ? now : database;
    };
    const way: Way = {
      connect: () => this.connect({ database: current(), dbName, dbUser }),
      isPooled: () => upstreams.isPooled(database),
      notePooler: () => upstreams.notePooler(database),
      forget: () => this.all.delete(key),
    };
    const connection =
      this.all.get(key)?.connection ??
      new ReadyConnection(way, logger.child({ db: name, db_user: dbUser }));
    this.all.set(key, { database, dbName, dbUser, connection });
    connection.hold();
    return connection;
  }

  /**
   * After a login was refused for lack of slots; `routine` is PostgreSQL's, and names the limit.
   * At `max_connections`, those that have sessions stay: that is what they are for. True if a
   * second try may succeed.
   */
  async giveWay({ database, dbName, dbUser }: Place, routine?: string): Promise<boolean> {
    const { servers } = this.parts;
    const shortage = {
      uri: database.spec.uri,
      dbUser: routine === "InitializeSessionUserId" ? dbUser : undefined,
      dbName: routine === "CheckMyDatabase" ? dbName : undefined,
    };
    const asksOthers = servers.isCurrent && (shortage.dbUser ?? shortage.dbName) !== undefined;
    const [here, elsewhere] = await Promise.all([
      this.giveWayHere(shortage),
      asksOthers ? servers.ask<boolean>(GIVE_WAY, shortage).catch(() => []) : [],
    ]);
    return [here, ...elsewhere].includes(true);
  }

  /** A session may be waiting for a pooler's backend, until it calls the result. */
  noteWait({ database, dbName, dbUser }: Place): () => void {
    if (!this.parts.upstreams.isPooled(database)) return () => undefined;
    let moments = 0;
    const timer = setInterval(() => {
      this.announce({ uri: database.spec.uri, dbName, dbUser, isLong: ++moments >= LONG_WAIT });
    }, MOMENT).unref();
    return () => clearInterval(timer);
  }

  async close(): Promise<void> {
    await Promise.all([...this.all.values()].map(({ connection }) => connection.close()));
  }

  /** Throws the refusal of the session's database, if there is no way in. */
  private async connect({ database, dbName, dbUser }: Place): Promise<AsideClient> {
    const { upstreams } = this.parts;
    const key = JSON.stringify([database.metadata.name, database.spec.uri, dbUser]);
    let isKeptOut = this.keptOut.has(key);
    // At a pooler, another name can stand for another server.
    if (!isKeptOut && dbName !== NEUTRAL_DATABASE && !upstreams.isPooled(database)) {
      try {
        const client = await upstreams.connectAside(database, NEUTRAL_DATABASE, dbUser);
        if (!upstreams.isPooled(database)) return client;
        void client.end();
      } catch (error) {
        if (codeOf(error) !== "database_refused") throw error;
        isKeptOut = sqlstateOf(error) !== SQLSTATE.tooManyConnections;
      }
    }
    const client = await upstreams.connectAside(database, dbName, dbUser);
    // Only now is it plain that the refusal was that database's, and not the account's.
    if (isKeptOut) this.keptOut.add(key);
    return client;
  }

  private announce(wait: Wait): void {
    const { servers } = this.parts;
    const key = JSON.stringify(wait);
    if (this.announced.has(key)) return;
    this.announced.add(key);
    setTimeout(() => this.announced.delete(key), MOMENT / 2).unref();
    void this.makeRoomHere(wait);
    if (servers.isCurrent) servers.ask(MAKE_ROOM, wait).catch(() => undefined);
  }

  private async makeRoomHere({ uri, dbUser, dbName, isLong }: Wait): Promise<void> {
    const giving = [...this.all.values()].filter((each) => {
      const shared = [each.dbUser === dbUser, each.dbName === dbName];
      return (
        each.database.spec.uri === uri && (isLong ? shared.includes(true) : !shared.includes(false))
      );
    });
    await Promise.all(giving.map(({ connection }) => connection.makeRoom()));
  }

  private async giveWayHere({ uri, dbUser, dbName }: Shortage): Promise<boolean> {
    const giving = [...this.all.values()].filter(
      (each) =>
        each.database.spec.uri === uri &&
        (each.connection.holders === 0 ||
          each.dbUser === dbUser ||
          (dbName !== undefined && (each.connection.dbName ?? each.dbName) === dbName)),
    );
    return (await Promise.all(giving.map(({ connection }) => connection.giveWay()))).includes(true);
  }
}
