// One PostgreSQL, reached directly and through postern, so that the two can be compared.
import { setImmediate as nextTurn } from "node:timers/promises";
import { expect } from "vitest";
import { startCluster, type Cluster } from "../support/cluster.js";
import { query, summary, sync, WireClient, type Message } from "../support/wire-client.js";

const SCHEMA = `
  create function mark(statement int, run text) returns int language plpgsql as
    $$ begin raise notice 'ran % %', statement, run; return statement; end $$;
  create function refuse() returns trigger language plpgsql as $$ begin raise 'refused'; end $$;
  create table sink (n int);
  create table fails_early (n int);
  create trigger refuse before insert on fails_early execute function refuse();
  create table fails_at_commit (n int);
  create constraint trigger refuse after insert on fails_at_commit
    initially deferred for each row execute function refuse()`;

const FAREWELL = "select 'the end'";

export async function startBothWays(version: 15 | 18, options = {}): Promise<BothWays> {
  const hba = ["hostnossl all all 127.0.0.1/32 trust"];
  const cluster = await startCluster({ version, hba, ...options });
  await Promise.all([cluster.addUser("ada"), cluster.postgres.sql(SCHEMA)]);
  return new BothWays(cluster, await cluster.connectionFor("ada"));
}

export class BothWays {
  constructor(
    readonly cluster: Cluster,
    readonly connection,
  ) {}

  direct(parameters = {}): Promise<WireClient> {
    const { port } = this.cluster.postgres;
    return WireClient.logIn({ ...this.connection, port, ssl: undefined }, parameters);
  }

  proxied(parameters = {}): Promise<WireClient> {
    return WireClient.logIn(this.connection, parameters);
  }

  /**
   * Sends the same bytes both ways, through postern in pieces of the given sizes, and demands the
   * same answers. The client stays open for `record`.
   */
  async compare(messages: Buffer[], { cuts = [], parameters = {} } = {}) {
    const bytes = Buffer.concat([...messages, sync(), query("rollback"), query(FAREWELL)]);
    const clients = await Promise.all([this.direct(parameters), this.proxied(parameters)]);
    const [direct, proxied] = clients;
    direct.send(bytes);
    for (let at = 0, piece = 0; at < bytes.length; piece++) {
      const size = cuts[piece % cuts.length] ?? bytes.length;
      proxied.send(bytes.subarray(at, (at += size)));
      await nextTurn();
    }

    const [expected, answers] = await Promise.all(clients.map(untilFarewell));
    await Promise.all(clients.map((client) => client.end()));
    const withoutKey = ({ greeting }) => summary(greeting.filter(({ type }) => type !== "K"));
    expect(withoutKey(proxied)).toEqual(withoutKey(direct));
    expect(summary(answers)).toEqual(summary(expected));
    return { client: proxied, answers };
  }

  /** What the log holds of a conversation that `compare` has been through. */
  async audited(messages: Buffer[], options = {}) {
    const { client } = await this.compare(messages, options);
    const statements = (await this.record(client)).statements.slice(0, -2);
    // Whether a Parse that is bound has an event of its own depends on how the bytes were cut.
    const bound = new Set(statements.map(({ db_query }) => db_query));
    return statements.filter(({ query }) => query === undefined || !bound.has(query));
  }

  /** Waits for the end of a client's session, and gives its events. */
  async record(client: WireClient) {
    const [record] = await this.records([client]);
    return record;
  }

  async records(clients: WireClient[]) {
    const pids = clients.map((client) => client.key.readInt32BE());
    for (;;) {
      const events = await this.cluster.events();
      const sessions = pids.map((pid) => {
        const start = events.findLast((event) => event.postgres_pid === pid);
        return start ? events.filter((event) => event.sid === start.sid) : [];
      });
      const open = sessions.find((session) => session.at(-1)?.event !== "db.session.end");
      if (open === undefined) return sessions.map(paired);
      await this.cluster.event({ event: "db.session.end", sid: open[0]?.sid });
    }
  }
}

async function untilFarewell(client: WireClient): Promise<Message[]> {
  const answers = await client.until(({ type, body }) => type === "D" && body.includes("the end"));
  return [...answers, ...(await client.until("Z"))];
}

/** Each event that a result can answer, with its results. */
function paired(events) {
  const statements = events
    .filter(({ event }) => /\.(query|parse|function)$/.test(event))
    .map((event) => ({ ...event, results: events.filter((each) => each.query_ei === event.ei) }));
  return { events, statements, end: events.at(-1) };
}

/** A statement's text and what came of it, in one line. */
export function outline({ db_query, query, results }): string {
  const outcomes = results.map((result) =>
    [result.outcome, result.command_tag ?? result.sqlstate].filter(Boolean).join(" "),
  );
  return `${db_query ?? `parse ${query}`} => ${outcomes.join(", ")}`.trim();
}
