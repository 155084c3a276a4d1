import type { Logger } from "../../common/logger.js";
import type { Database } from "../../resources/kinds.js";
import type { ResourceView } from "../../resources/view.js";
import type { Servers } from "../../store/servers.js";
import type { Upstreams } from "../upstreams.js";
import { ReadyConnection, type Way } from "./ready-connection.js";

const GIVE_WAY = "sessions.give-way";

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

interface ReadyParts {
  readonly resources: ResourceView;
  readonly upstreams: Upstreams;
  readonly servers: Servers;
  readonly logger: Logger;
}

/** One connection for each shared account and database that has sessions in this process. */
export class ReadyConnections {
  private readonly all = new Map<string, Place & { connection: ReadyConnection }>();

  constructor(private readonly parts: ReadyParts) {
    parts.servers.answer(GIVE_WAY, (shortage: Shortage) => this.giveWayHere(shortage));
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
      connect: () => upstreams.connectAside(current(), dbName, dbUser),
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

  async close(): Promise<void> {
    await Promise.all([...this.all.values()].map(({ connection }) => connection.close()));
  }

  private async giveWayHere({ uri, dbUser, dbName }: Shortage): Promise<boolean> {
    const giving = [...this.all.values()].filter(
      (each) =>
        each.database.spec.uri === uri &&
        (each.connection.holders === 0 || each.dbUser === dbUser || each.dbName === dbName),
    );
    return (await Promise.all(giving.map(({ connection }) => connection.giveWay()))).includes(true);
  }
}
