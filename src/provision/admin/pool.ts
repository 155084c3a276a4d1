import { SECOND } from "../../common/duration.js";
import { Turns } from "../../common/turns.js";
import type { AdminConnection } from "./connection.js";
import { shuttingDown } from "./failures.js";

const MAX_PER_DATABASE = 4;
/** Shorter than the five seconds for which DROP DATABASE waits for other sessions. */
export const IDLE_TIME = 4 * SECOND;

interface Idle {
  readonly dbName: string;
  readonly connection: AdminConnection;
  readonly timer: NodeJS.Timeout;
}

/** The admin user's sessions on one server. */
export class AdminPool {
  private readonly turns = new Turns(MAX_PER_DATABASE);
  private idle: Idle[] = [];
  private isClosed = false;

  constructor(
    private readonly open: (dbName: string) => Promise<AdminConnection>,
    /** One session stays open in a database that people are connected to. */
    private readonly isInUse: (dbName: string) => boolean,
  ) {}

  use<T>(dbName: string, work: (connection: AdminConnection) => Promise<T>): Promise<T> {
    return this.turns.run(dbName, async () => {
      if (this.isClosed) throw shuttingDown();
      const connection = this.take(dbName) ?? (await this.open(dbName));
      try {
        return await work(connection);
      } finally {
        this.park(dbName, connection);
      }
    });
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await Promise.all(this.idle.map((entry) => this.remove(entry).close()));
  }

  private take(dbName: string): AdminConnection | undefined {
    const entry = this.idle.findLast((each) => each.dbName === dbName && each.connection.isOpen);
    return entry && this.remove(entry);
  }

  private park(dbName: string, connection: AdminConnection): void {
    if (this.isClosed || !connection.isOpen) return void connection.close();
    const timer = setTimeout(() => {
      const isLast = this.idle.filter((each) => each.dbName === dbName).length === 1;
      if (isLast && connection.isOpen && this.isInUse(dbName)) timer.refresh();
      else void this.remove(entry).close();
    }, IDLE_TIME);
    const entry = { dbName, connection, timer };
    this.idle.push(entry);
  }

  private remove(entry: Idle): AdminConnection {
    clearTimeout(entry.timer);
    this.idle = this.idle.filter((each) => each !== entry);
    return entry.connection;
  }
}
