// What connected people do, and what befalls the servers that they are connected to.
import { setTimeout as sleep } from "node:timers/promises";
import { until } from "../support/cli.js";
import { compareOpenSessions, DDL_DELAY } from "./compare-sessions.js";
import { given, held } from "./manual/objects.js";
import type { Run } from "./run.js";
import { idOf, privilegeSql } from "./schema-steps.js";

const SLOW_INSERT = "INSERT INTO information_schema.ledger SELECT 1 FROM pg_sleep(600)";
const STUBBORN_INSERT = `DO $$ BEGIN LOOP BEGIN ${SLOW_INSERT}; EXCEPTION WHEN query_canceled THEN END; END LOOP; END $$`;

/** An idle session with an account of its own, on a server that is current. */
function ownSession(run: Run, id: string) {
  const session = run.sessions[id];
  return session?.terms.mode && !session.busyWith && !run.isStranded(session) ? session : undefined;
}

export const SESSION_STEPS = {
  async connect(run: Run, { id, attempt }) {
    if (run.sessions[id] || !run.canTry(attempt)) return false;
    const session = await run.open(attempt);
    if (session) run.sessions[id] = session;
    return true;
  },

  async leave(run: Run, { id }) {
    if (!run.sessions[id]) return false;
    await run.close(run.sessions[id]);
    return true;
  },

  /** With the lent role of the table's owner. */
  async grantToSelf(run: Run, { id, on, permission, column }) {
    const { world } = run;
    const session = ownSession(run, id);
    const table = session && world.thing(session.db, on);
    if (table?.owner !== "keeper" || !session.terms.dbRoles.includes("keeper")) return false;
    const grant = { db: session.db, to: session.account, on, permission, column, passing: true };
    const privilege = privilegeSql(world, grant);
    if (!privilege || !held(world, session.terms).includes(`${idOf(table)} DELETE`)) return false;
    // It fails while USAGE on the schema is still on its way, or if postern is granting on the table too.
    const isGranted = () =>
      session.client.query(`GRANT ${privilege} TO current_user`).catch(() => undefined);
    await until(isGranted, () => `GRANT ${privilege} to succeed`);
    world.grants.push(grant);
    return true;
  },

  async setDefault(run: Run, { id, setting, inDatabase }) {
    const session = ownSession(run, id);
    if (!session) return false;
    // The call loads pg_trgm, whose settings the admin user's session does not know.
    const scope = inDatabase ? `IN DATABASE ${session.db}` : "";
    await session.client.query(
      `SELECT show_limit(); ALTER ROLE current_user ${scope} SET ${setting}`,
    );
    return true;
  },

  /** The insert runs until something ends the session. */
  async startInsert(run: Run, { id, catchesCancels }) {
    const session = run.sessions[id];
    if (!session || session.busyWith || run.isStranded(session)) return false;
    session.busyWith = given(run.world, session.terms);
    session.client
      .query(catchesCancels ? STUBBORN_INSERT : SLOW_INSERT)
      .catch((error) => (session.client.endedBy ??= error.message));
    const asleep = `SELECT FROM pg_stat_activity WHERE pid = ${session.pid} AND wait_event = 'PgSleep'`;
    await until(
      async () => (await run.stage.dba.sql(asleep))[0],
      () => "the insert to run",
    );
    return true;
  },

  async crash(run: Run, { server }) {
    if (run.stage.relay.isCut) return false;
    const lost = Object.values(run.sessions).filter((session) => session.server === server);
    await run.stage.crash(server);
    for (const session of lost) {
      // Only the backends of an account that nobody uses any more are postern's to end.
      const isUsed = run.sessionsOf(session.account).some((other) => other.server !== server);
      if (!session.terms.mode || isUsed)
        await run.stage.dba.sql(`SELECT pg_terminate_backend(${session.pid})`);
      await run.close(session);
    }
    return true;
  },

  async loseStore(run: Run) {
    if (run.stage.relay.isCut) return false;
    await compareOpenSessions(run);
    await run.stage.setOutage(true);
    return true;
  },

  async regainStore(run: Run) {
    if (!run.stage.relay.isCut) return false;
    for (const session of Object.values(run.sessions)) session.mayLag = run.isStranded(session);
    await run.stage.setOutage(false);
    return true;
  },

  /** Keeps looking while each server makes its round of the catalog. */
  async watch(run: Run) {
    if (Object.keys(run.sessions).length === 0) return false;
    for (const end = Date.now() + DDL_DELAY + 1000; Date.now() < end; await sleep(200)) {
      await compareOpenSessions(run);
    }
    return true;
  },
};
