import { pauseAfter } from "../../common/back-off.js";
import { MINUTE, SECOND } from "../../common/duration.js";
import type { Logger } from "../../common/logger.js";
import type { AsideClient } from "../upstreams.js";
import { Backends, type Looking } from "./backends.js";

/** Shorter than the five seconds for which DROP DATABASE waits for other sessions. */
const LINGER = 2 * SECOND;
const LONGEST_PAUSE = 30 * SECOND;
const TIME_TO_CLOSE = SECOND;
/** Behind a pooler, a question waits in line for a backend. */
const TIME_TO_ANSWER = { direct: 5 * SECOND, pooled: MINUTE };

// The account can set defaults for itself, so nothing that matters is left to them.
const OWN_PID = "SET LOCAL statement_timeout = 0; SELECT pg_catalog.pg_backend_pid() AS pid";
const STAY = `
  SET statement_timeout = 0;
  SELECT pg_catalog.set_config(name, '0', false) FROM pg_catalog.pg_settings
  WHERE name OPERATOR(pg_catalog.~) '^(idle_.*session|transaction)_timeout$'`;
const BEGIN = `
  BEGIN ISOLATION LEVEL READ COMMITTED;
  SET LOCAL statement_timeout = 0;
  SET LOCAL role = none;
  SET LOCAL search_path = pg_catalog, pg_temp;
  SET LOCAL client_encoding = 'UTF8';
  SET LOCAL jit = off`;

export interface Way {
  connect(): Promise<AsideClient>;
  isPooled(): boolean;
  /** The process id that the login gave is not the backend's. */
  notePooler(): void;
  /** No session has needed it for a while. */
  forget(): void;
}

/**
 * A shared account's spare connection to one database, from which its backends can be ended when
 * the server has no slot left. Behind a pooler it would take a backend from the sessions, or hold
 * none, so there it is opened only for each use.
 */
export class ReadyConnection {
  readonly backends = new Backends((work) => this.use(work));
  holders = 0;
  private opened: Promise<AsideClient> | undefined;
  private failures = 0;
  private hasGivenWay = false;
  private retry: NodeJS.Timeout | undefined;
  private linger: NodeJS.Timeout | undefined;

  constructor(
    private readonly way: Way,
    private readonly logger: Logger,
  ) {}

  /** Keeps it open until `release`. Nothing waits for its login. */
  hold(): void {
    this.holders++;
    clearTimeout(this.linger);
    if (this.retry === undefined) this.keep();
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

  async close(): Promise<void> {
    clearTimeout(this.linger);
    clearTimeout(this.retry);
    this.way.forget();
    await this.disconnect();
  }

  private keep(): void {
    this.retry = undefined;
    if (this.holders === 0 || this.opened || this.way.isPooled()) return;
    this.open().then(
      () => (this.way.isPooled() ? this.disconnect() : undefined),
      (err: unknown) => {
        // By the second failure, a session that was refused for the same reason has gone.
        const level = this.failures === 2 ? "warn" : "debug";
        this.logger[level]({ err }, "cannot hold a connection ready for ending sessions");
      },
    );
  }

  private keepAfter(pause: number): void {
    clearTimeout(this.retry);
    this.retry = setTimeout(() => this.keep(), pause).unref();
  }

  private open(): Promise<AsideClient> {
    if (this.opened) return this.opened;
    const lose = (): void => {
      if (this.opened !== opened) return;
      this.opened = undefined;
      this.keepAfter(pauseAfter(this.failures++, LONGEST_PAUSE));
    };
    const opened = this.way.connect().then(async (client) => {
      client.on("error", lose).on("end", lose);
      if (!this.way.isPooled()) await this.within(client, () => this.prepare(client));
      return client;
    });
    opened.catch(lose);
    return (this.opened = opened);
  }

  private async prepare(client: AsideClient): Promise<void> {
    try {
      const [, own] = [await client.query<{ pid: number }>(OWN_PID)].flat();
      if (own?.rows[0]?.pid === client.processID) await client.query(STAY);
      else this.way.notePooler();
    } catch (error) {
      client.connection.stream.destroy();
      throw error;
    }
    this.failures = 0;
    this.hasGivenWay = false;
  }

  private async use<T>(work: (looking: Looking) => Promise<T>): Promise<T> {
    const held = this.opened;
    try {
      return await this.transact(await this.open(), work);
    } catch (error) {
      if (held === undefined || held === this.opened) throw error;
      // The one that was held had been lost.
      return await this.transact(await this.open(), work);
    } finally {
      if (this.way.isPooled()) await this.disconnect();
    }
  }

  private transact<T>(client: AsideClient, work: (looking: Looking) => Promise<T>): Promise<T> {
    const rows = async <Row>(text: string, ...values: unknown[]): Promise<Row[]> =>
      (await client.query(text, values)).rows as Row[];
    return this.within(client, async () => {
      try {
        await client.query(BEGIN);
        return await work({ account: null, rows });
      } finally {
        await client.query("ROLLBACK");
      }
    });
  }

  private async within<T>(client: AsideClient, work: () => Promise<T>): Promise<T> {
    const limit = TIME_TO_ANSWER[this.way.isPooled() ? "pooled" : "direct"];
    const timer = setTimeout(() => client.connection.stream.destroy(), limit);
    return work().finally(() => clearTimeout(timer));
  }

  /** Resolves when the slot is free, or has had its time. */
  private async disconnect(): Promise<void> {
    const closing = this.opened?.then(async (client) => {
      const timer = setTimeout(() => client.connection.stream.destroy(), TIME_TO_CLOSE);
      await client.end().finally(() => clearTimeout(timer));
    });
    this.opened = undefined;
    await closing?.catch(() => undefined);
  }
}
