import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../../common/duration.js";
import type { AdminConnection } from "./connection.js";
import { quoteName } from "./roles.js";

/** A backend whose client has just left needs a moment, and no signal. */
const TIME_TO_LEAVE = 50;
const TIME_TO_DIE = 2 * SECOND;

const REMAINING = `SELECT pid FROM pg_stat_activity WHERE usename = $1 AND pid = ANY($2::int[])`;
const TERMINATE = `SELECT pg_terminate_backend(pid) FROM (${REMAINING} OFFSET 0) remaining`;
const MAY_SIGNAL = `SELECT pg_has_role('pg_signal_backend', 'USAGE') AS allowed`;

/** Inside a transaction, ends these sessions of an account. Returns whether they are gone. */
export async function endBackends(
  connection: AdminConnection,
  account: string,
  pids: readonly number[],
): Promise<boolean> {
  const areGoneWithin = async (time: number): Promise<boolean> => {
    const deadline = Date.now() + time;
    for (let pause = 1; ; pause = Math.min(pause * 2, 50)) {
      await connection.run("SELECT pg_stat_clear_snapshot()");
      if ((await connection.rows(REMAINING, account, pids)).length === 0) return true;
      if (Date.now() > deadline) return false;
      await sleep(pause);
    }
  };
  if (pids.length === 0 || (await areGoneWithin(TIME_TO_LEAVE))) return true;

  // Anyone may end their own sessions, so the admin user becomes the account and undoes it again.
  await connection.run("SAVEPOINT signal");
  if (!(await connection.row<{ allowed: boolean }>(MAY_SIGNAL)).allowed) {
    const options = connection.hasMembershipOptions ? " WITH SET TRUE" : "";
    await connection.attempt(
      `GRANT ${quoteName(account)} TO SESSION_USER${options}`,
      `SET LOCAL ROLE ${quoteName(account)}`,
    );
  }
  // A refusal shows below, as sessions that remain. What else there is to revoke must go on.
  await connection.rows(TERMINATE, account, pids).catch(() => undefined);
  await connection.run("ROLLBACK TO signal", "RELEASE signal");
  return areGoneWithin(TIME_TO_DIE);
}
