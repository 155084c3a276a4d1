// Work that a session leaves unfinished, and the checks that it never commits.
import { expect } from "vitest";
import type { BaseCluster, Target } from "../support/base-cluster.js";
import type { Postgres } from "../support/postgres.js";
import { lock } from "../support/resources.js";
import { copyData, copyDone, query, run, sync, WireClient } from "../support/wire-client.js";

/** A row of `t` is the proof that work has committed. A row for "slow" takes its time in a trigger. */
export const SCHEMA = `
  create table t (who text, how text);
  grant all on t to public;
  create function dawdle() returns trigger language plpgsql as
    $$ begin perform pg_sleep(600); return new; end $$;
  create function shrug() returns text language plpgsql as
    $$ begin perform pg_sleep(600); exception when query_canceled then return 'woken'; end $$;
  create trigger dawdle before insert on t for each row when (new.how = 'slow') execute function dawdle()`;

const insert = (who: string, how = "quick") => `insert into t values ('${who}', '${how}')`;
const catching = (then: string) =>
  `begin perform pg_sleep(600); exception when query_canceled then ${then}; end`;

/** Each ends up asleep in the database, with a row to commit when it wakes. */
export const WORK = {
  "a statement": (who) => [query(insert(who, "slow"))],
  "queued statements": (who) => [
    query(insert(who, "slow")),
    query(insert(who)),
    query(insert(who)),
  ],
  "a pipeline": (who) => [run(insert(who, "slow")), sync(), run(insert(who)), sync()],
  "a queued COMMIT": (who) => [
    query(`begin; ${insert(who)}; savepoint s; select pg_sleep(600)`),
    query("rollback to s; commit"),
  ],
  "a block that catches the cancel": (who) => [query(`do $$ ${catching(insert(who))} $$`)],
  "a function that catches the cancel": (who) => [
    run(`insert into t select '${who}', shrug()`),
    run(insert(who)),
    sync(),
  ],
  "a loop that catches every cancel": (who) => [
    query(
      `do $$ begin set application_name = 'é'; loop ${catching(insert(who))}; commit; end loop; end $$`,
    ),
  ],
  "a COPY": (who) => [query("copy t from stdin"), copyData(`${who}\tslow\n`), copyDone()],
} satisfies Record<string, (who: string) => Buffer[]>;

export type Kind = keyof typeof WORK;
export const KINDS = Object.keys(WORK) as Kind[];
let people = 0;

/** A new person's session. */
export async function sessionOf(
  cluster: BaseCluster,
  postgres: Postgres,
  { roleSpec, isNamesake, ...target }: Target & { roleSpec?: object; isNamesake?: boolean } = {},
) {
  const user = `p${++people}`;
  if (isNamesake) await postgres.sql(`create role ${user} login`);
  await cluster.addUser(user, roleSpec);
  const connection = await cluster.connectionFor(user, {
    dbUser: roleSpec || isNamesake ? user : "app",
    ...target,
  });
  const client = await WireClient.logIn(connection);
  const { sid } = await cluster.event({ event: "db.session.start", user });
  const sleepers = "select pid from pg_stat_activity where wait_event = 'PgSleep'";
  let pid: number;

  return {
    user,
    sid,
    client,
    connection,
    async begin(kind: Kind) {
      const others = (await postgres.sql(sleepers)).map((row) => row.pid);
      client.send(...WORK[kind](user));
      const own = async () =>
        (await postgres.sql(sleepers)).find((row) => !others.includes(row.pid));
      await expect.poll(async () => (pid = (await own())?.pid)).toBeDefined();
      return pid;
    },
    lock: () => cluster.create(lock(user, { user })),
    outcomes: async () =>
      (await cluster.events({ sid, event: "db.session.result" })).map((each) => each.outcome),
    /** Once the log says that it has ended, nothing of it runs, and nothing has committed. */
    async expectOver() {
      const end = await cluster.event({ event: "db.session.end", sid });
      expect(await postgres.sql(`${sleepers} and pid = ${pid}`)).toEqual([]);
      expect(end.unconfirmed).toBeUndefined();
      const working = `select from pg_stat_activity where pid = ${pid} and state <> 'idle'`;
      await expect.poll(() => postgres.sql(working)).toEqual([]);
      expect(await postgres.sql(`select * from t where who = '${user}'`)).toEqual([]);
      return end;
    },
  };
}

/** Takes every slot that an ordinary account could get. The result gives them back. */
export async function fillUp(postgres: Postgres) {
  const held: WireClient[] = [];
  const take = () =>
    WireClient.logIn({
      port: postgres.port,
      ssl: undefined,
      user: "filler",
      database: "postgres",
    }).then(
      (client) => held.push(client),
      (error) => void expect(error.message).toContain("53300"),
    );
  while (await take());
  return () => Promise.all(held.map((client) => client.end()));
}
