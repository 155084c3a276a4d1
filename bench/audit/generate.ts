import { randomUUID } from "node:crypto";
import type { AuditService } from "../../src/audit/service.js";

const OPEN_SESSIONS = 50;
const STATEMENTS_A_SESSION = 20;
const BATCH = 500;

export const RARE_TEXT = "hr.salaries";

/**
 * Records about `events` events through the real writer: short sessions of 200 people, 50 at a
 * time, and one that lasts from the start to the end with 1,000 statements.
 */
export async function generate(audit: AuditService, events: number) {
  let recorded = 0;
  const open = (user: string) => {
    const sid = randomUUID();
    const recorder = audit.log.session({
      sid,
      user,
      user_roles: ["access", "analyst"],
      db_service: `orders-${recorded % 7}`,
      db_uri: "orders.db.example.com:5432",
      db_name: "shop",
      db_user: "reader",
    });
    recorder.event({ event: "db.session.start", success: true, access_through: "proxy_service" });
    recorded += 2;
    return { sid, recorder, left: STATEMENTS_A_SESSION };
  };
  const run = ({ recorder }, sql: string) => {
    const queryEi = recorder.query(sql);
    recorder.result({ queryEi, outcome: "ok", durationMs: 0.4, commandTag: "SELECT 1", rows: 1 });
    recorded += 2;
  };
  const close = ({ recorder }) => {
    const now = new Date().toISOString();
    recorder.event({
      event: "db.session.end",
      reason: "done",
      session_start: now,
      session_stop: now,
    });
  };

  const long = open("night-job");
  const sessions = Array.from({ length: OPEN_SESSIONS }, (_, at) => open(`person-${at}`));
  const shortSid = sessions[0].sid;
  for (let step = 0, longRuns = 0; recorded < events; step++) {
    const slot = step % OPEN_SESSIONS;
    run(
      sessions[slot],
      `SELECT id, total, placed_at FROM sales.orders WHERE customer_id = ${step}`,
    );
    if (--sessions[slot].left === 0) {
      close(sessions[slot]);
      sessions[slot] = open(`person-${(recorded >> 1) % 200}`);
    }
    if (longRuns < (recorded / events) * 1000) run(long, `SELECT ${longRuns++} FROM ${RARE_TEXT}`);
    if (step % BATCH === 0) await new Promise((resolve) => audit.log.whenWritten(resolve));
  }
  [long, ...sessions].forEach(close);
  return { shortSid, longSid: long.sid };
}
