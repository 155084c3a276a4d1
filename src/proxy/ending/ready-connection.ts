import { setTimeout as sleep } from "node:timers/promises";
import { pauseAfter } from "../../common/back-off.js";
import { MINUTE, SECOND } from "../../common/duration.js";
import type { Logger } from "../../common/logger.js";
import { Turns } from "../../common/turns.js";
import { SQLSTATE, sqlstateOf } from "../../provision/admin/failures.js";
import type { AsideClient } from "../upstreams.js";
import { Backends, type Looking } from "./backends.js";

/** Shorter than the five seconds for which DROP DATABASE waits for other sessions. */
const LINGER = 2 * SECOND;
const LONGEST_PAUSE = 30 * SECOND;
const TIME_TO_CLOSE = SECOND;
const TIME_TO_LOG_IN = 2 * SECOND;
const TIME_TO_ANSWER = 5 * SECOND;
const TIME_IN_LINE = MINUTE;
/** Whoever has no backend after this long is in a pooler's line. */
export const MOMENT = SECOND;
/** A pooler may close what is idle, and a monitor may take offence at an old transaction. */
const RENEW_EVERY = 5 * SECOND;

// The account can set defaults for itself, so nothing that matters is left to them.
const OWN_PID = "SET LOCAL statement_timeout = 0; SELECT pg_catalog.pg_backend_pid() AS pid";
const noTimeouts = (isLocal: boolean): string => `
  SELECT pg_catalog.set_config(name, '0', ${isLocal}) FROM pg_catalog.pg_settings
  WHERE name OPERATOR(pg_catalog.~) '^(idle_.*session|transaction)_timeout$'`;
const STAY = `SET statement_timeout = 0; ${noTimeouts(false)}`;
const BEGIN = `
  BEGIN ISOLATION LEVEL READ COMMITTED;
  SET LOCAL statement_timeout = 0;
  SET LOCAL role = none;
  SET LOCAL search_path = pg_catalog, pg_temp;
  SET LOCAL client_encoding = 'UTF8';
  SET LOCAL jit = off`;
// An open transaction keeps a pooler's backend. Between statements this one holds no snapshot.
const PIN = `${BEGIN}; ${noTimeouts(true)}`;
// In one message, so that the pooler never sees the backend free.
const PIN_AGAIN = `ROLLBACK; ${PIN}`;
const AT_WORK = `
  SELECT FROM pg_stat_activity
  WHERE usename = session_user AND datname = current_database() AND state <> 'idle'
    AND application_name <> 'postern'`;
// Once a full server has refused PgBouncer a login, that holds back cancels for 15 seconds.
const IS_ONLY_WAY = `${AT_WORK}
    AND (SELECT sum(numbackends) FROM pg_stat_database) >= (
      SELECT sum(CASE name WHEN 'max_connections' THEN setting::int ELSE -setting::int END)
      FROM pg_settings WHERE name ~ '^(max|(superuser_)?reserved)_connections$')`;

interface Opened {
  readonly login: Promise<AsideClient>;
  readonly prepared: Promise<AsideClient>;
  /** Set once it is in. */
  dbName?: string;
  /** It has a pooler's backend. */
  isPinned?: boolean;
  /** When it last asked for one. */
  askedAt: number;
  renewal?: NodeJS.Timeout;
}

export interface Way {
  connect(): Promise<AsideClient>;
  isPooled(): boolean;
  /** The process id that the login gave is not the backend's. */
  notePooler(): void;
  /** No session has needed it for a while. */
  forget(): void;
}

/** A shared account's spare connection, from which its backends can be ended when no slot is left. */
export class ReadyConnection {
  readonly terminator = new Backends().of(
    "",
    (work) => this.use(work),
    () => this.isInLine,
  );
  holders = 0;
  private opened: Opened | undefined;
  private readonly turns = new Turns();
  private users = 0;
  private failures = 0;
  private hasGivenWay = false;
  private retry: NodeJS.Timeout | undefined;
  private linger: NodeJS.Timeout | undefined;

  constructor(
    private readonly way: Way,
    private readonly logger: Logger,
  ) {}

  get dbName(): string | undefined {
    return this.opened?.dbName;
  }

  /** Keeps it open until `release`. */
  hold(): void {
    this.holders++;
    clearTimeout(this.linger);
    if (this.retry === undefined) this.keep();
  }

  /** Resolves once its login has gone either way, or has had its time. */
  async whenIn(): Promise<void> {
    const { opened } = this;
    if (opened === undefined || opened.dbName !== undefined) return;
    const late = sleep(TIME_TO_LOG_IN, undefined, { ref: false });
    await Promise.race([opened.login.catch(() => undefined), late]);
  }

  release(): void {
    if (--this.holders > 0) return;
    this.linger = setTimeout(() => void this.close(), LINGER).unref();
  }

  /** Leaves its slot to a session. False if it has done so already. */
  async giveWay(): Promise<boolean> {
    if (this.hasGivenWay && this.opened === undefined) return false;
    this.hasGivenWay = true;
    this.keepAfter(LONGEST_PAUSE);
    await this.disconnect();
    return true;
  }

  /** Leaves a pooler's backend to a session that waits for one, unless it cannot be spared. */
  async makeRoom(): Promise<void> {
    if (this.users > 0 || !this.way.isPooled()) return;
    if (this.opened?.isPinned && this.holders > 0) {
      const reasons = await this.use((looking) => looking.rows(IS_ONLY_WAY)).catch(() => []);
      if (reasons.length > 0 || this.users > 0) return;
    }
    await this.giveWay();
  }

  async close(): Promise<void> {
    clearTimeout(this.linger);
    clearTimeout(this.retry);
    this.way.forget();
    await this.disconnect();
  }

  private get isInLine(): boolean {
    const { opened } = this;
    if (!this.way.isPooled() || opened?.isPinned) return false;
    return opened ? performance.now() - opened.askedAt > MOMENT : this.hasGivenWay;
  }

  private keep(): void {
    this.retry = undefined;
    if (this.holders === 0 || this.opened) return;
    this.open().prepared.catch((err: unknown) => {
      // By the second failure, a session that was refused for the same reason has gone.
      const level = this.failures === 2 ? "warn" : "debug";
      this.logger[level]({ err }, "cannot hold a connection ready for ending sessions");
    });
  }

  private keepAfter(pause: number): void {
    clearTimeout(this.retry);
    this.retry = setTimeout(() => this.keep(), pause).unref();
  }

  private open(): Opened {
    if (this.opened) return this.opened;
    const lose = (): void => {
      clearTimeout(opened.renewal);
      if (this.opened !== opened) return;
      this.opened = undefined;
      this.keepAfter(pauseAfter(this.failures++, LONGEST_PAUSE));
    };
    const login = this.way.connect();
    const prepared = login.then(async (client) => {
      client.on("error", lose).on("end", lose);
      opened.dbName = client.database;
      try {
        await (this.way.isPooled() ? this.pin(client, opened) : this.prepare(client));
      } catch (error) {
        client.connection.stream.destroy();
        throw error;
      }
      this.failures = 0;
      this.hasGivenWay = false;
      return client;
    });
    prepared.catch(lose);
    const opened: Opened = { askedAt: performance.now(), login, prepared };
    return (this.opened = opened);
  }

  private prepare(client: AsideClient): Promise<void> {
    return within(TIME_TO_ANSWER, client, async () => {
      const [, own] = [await client.query<{ pid: number }>(OWN_PID)].flat();
      if (own?.rows[0]?.pid !== client.processID) {
        this.way.notePooler();
        throw new Error("a pooler answers at this address, so postern has to log in again");
      }
      await client.query(STAY);
    });
  }

  private async pin(client: AsideClient, opened: Opened): Promise<void> {
    await within(TIME_IN_LINE, client, () => client.query(PIN));
    opened.isPinned = true;
    this.renewSoon(client, opened);
  }

  private renewSoon(client: AsideClient, opened: Opened): void {
    const renew = async (): Promise<void> => {
      const { rowCount } = await within(TIME_TO_ANSWER, client, () => client.query(AT_WORK));
      // With nothing to guard it lets go for an instant, which a pooler's PAUSE or RECONNECT waits for.
      const letsGo = rowCount === 0 && this.users === 0;
      await within(TIME_TO_ANSWER, client, () => client.query(letsGo ? "ROLLBACK" : PIN_AGAIN));
      if (!letsGo) {
        this.renewSoon(client, opened);
        return;
      }
      opened.isPinned = false;
      opened.askedAt = performance.now();
      if (this.opened === opened) await this.pin(client, opened);
    };
    opened.renewal = setTimeout(() => {
      this.turns.run("", renew).catch(() => client.connection.stream.destroy());
    }, RENEW_EVERY).unref();
  }

  private async use<T>(work: (looking: Looking) => Promise<T>): Promise<T> {
    const held = this.opened;
    this.users++;
    try {
      return await this.transact(this.open(), work).catch((error: unknown) => {
        if (held === undefined || held === this.opened || this.holders === 0) throw error;
        // The one that was held had been lost.
        return this.transact(this.open(), work);
      });
    } catch (error) {
      if (sqlstateOf(error) !== SQLSTATE.unknownDatabase || this.way.isPooled()) throw error;
      // No backend is in a database that does not exist.
      return await work({ account: null, rows: () => Promise.resolve([]) });
    } finally {
      this.users--;
    }
  }

  /** Each use has a transaction to itself, since one sees pg_stat_activity as of its first look. */
  private async transact<T>(opened: Opened, work: (looking: Looking) => Promise<T>): Promise<T> {
    const client = await opened.prepared;
    const rows = async <Row>(text: string, ...values: unknown[]): Promise<Row[]> =>
      (await client.query(text, values)).rows as Row[];
    return this.turns.run("", () =>
      within(TIME_TO_ANSWER, client, async () => {
        try {
          if (!opened.isPinned) await client.query(BEGIN);
          return await work({ account: null, rows });
        } finally {
          await client.query(opened.isPinned ? PIN_AGAIN : "ROLLBACK").catch(() => client.end());
        }
      }),
    );
  }

  /** Resolves when the slot is free, or has had its time. */
  private async disconnect(): Promise<void> {
    const { opened } = this;
    this.opened = undefined;
    const closing = opened?.login.then((client) =>
      within(TIME_TO_CLOSE, client, async () => {
        // A pooler closes a backend that is left in a transaction, and would have to log in again.
        if (opened.isPinned) await this.turns.run("", () => client.query("ROLLBACK"));
        else if (!this.way.isPooled()) await opened.prepared;
      }).finally(() => within(TIME_TO_CLOSE, client, () => client.end())),
    );
    await closing?.catch(() => undefined);
  }
}

function within<T>(limit: number, client: AsideClient, work: () => Promise<T>): Promise<T> {
  const timer = setTimeout(() => client.connection.stream.destroy(), limit);
  return work().finally(() => clearTimeout(timer));
}
