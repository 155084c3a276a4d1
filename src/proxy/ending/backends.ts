import { coalescing } from "../../common/coalescing.js";
import { SECOND } from "../../common/duration.js";
import type { Work } from "./work.js";

/** `hidden`: there is no way to tell, now or later. */
export type Finding = "over" | "signalled" | "unsure" | "hidden";

export interface Looking {
  /** The account's name in PostgreSQL, or null for that of the connection. */
  readonly account: string | null;
  rows<Row>(text: string, ...values: unknown[]): Promise<Row[]>;
}

/** Runs `work` in a transaction that has the account's rights, on another connection than a session's. */
export type Aside = <T>(work: (looking: Looking) => Promise<T>) => Promise<T>;

/** The way to one account's backends. */
export interface Terminator {
  end(work: Work): Promise<Finding>;
  /** It has no backend of its own, and a pooler may not lend it one for long. */
  isInLine(): boolean;
  /** The database has stopped answering it. To wait for its turn is not that. */
  isStalled(): boolean;
}

interface Round {
  readonly aside: Aside;
  readonly asked: { work: Work; settle: (finding: Promise<Finding>) => void }[];
}

/** The ages are in milliseconds, so the two hosts' clocks need not agree. */
interface Activity {
  readonly pid: number;
  readonly state: string | null;
  readonly age: number | null;
  readonly stateAge: number | null;
  readonly workAge: number | null;
  readonly text: string | null;
}

/** Between a backend's start and the end of its login. */
const LONGEST_LOGIN = 10 * SECOND;
const STALLED_AFTER = 5 * SECOND;
const SLACK = 2 * SECOND;
/** By this part, two clocks may differ in their pace. */
const DRIFT = 0.001;
/** A backend is idle for an instant between two queued statements, but not for this long. */
const TRULY_IDLE = SECOND;
/** What an encoding, or the cut at `track_activity_query_size`, could change. */
const NOT_PLAIN = /[^ -~]/g;

const since = (time: string): string =>
  `extract(epoch FROM clock_timestamp() - ${time})::float8 * 1000`;

const ACTIVITY = `
  SELECT pid, state, backend_start::text AS born, xact_start::text AS xact, query_start::text AS query,
    ${since("backend_start")} AS age, ${since("state_change")} AS "stateAge",
    ${since("least(xact_start, query_start)")} AS "workAge",
    regexp_replace(query COLLATE "C", '${NOT_PLAIN.source}', '', 'g') AS text
  FROM pg_stat_activity
  WHERE pid = ANY($1::int[]) AND usename = coalesce($2::name, session_user)
    AND pid <> pg_backend_pid()`;

// Behind a pooler, only while the transaction or the statement that was seen goes on.
const TERMINATE = `
  SELECT pg_terminate_backend(pid) FROM (
    SELECT pid FROM pg_stat_activity
    JOIN json_to_recordset($1::json) seen(pid int, born text, xact text, query text, pooled bool) USING (pid)
    WHERE backend_start::text = born
      AND (NOT pooled OR xact_start::text = xact OR query_start::text = seen.query)
    OFFSET 0) same`;

/** Finds and ends backends over one connection. All that wait of one account go in one round. */
export class Backends {
  private readonly waiting = new Map<string, Round>();
  private askingSince: number | undefined;

  private readonly runRounds = coalescing(async () => {
    for (const [account, { aside, asked }] of this.waiting) {
      this.waiting.delete(account);
      this.askingSince = performance.now();
      const works = asked.map(({ work }) => work);
      const findings = aside((looking) => endAll(looking, works));
      for (const { work, settle } of asked)
        settle(findings.then((all) => all.get(work) ?? "unsure"));
      await findings.catch(() => undefined);
    }
    this.askingSince = undefined;
  });

  of(account: string, aside: Aside, isInLine = (): boolean => false): Terminator {
    return {
      end: (work) => {
        if (work.pid() === undefined) return Promise.resolve("hidden");
        const round = this.waiting.get(account) ?? { aside, asked: [] };
        this.waiting.set(account, round);
        void this.runRounds();
        return new Promise((settle) => round.asked.push({ work, settle }));
      },
      isInLine,
      isStalled: () => performance.now() - (this.askingSince ?? Infinity) > STALLED_AFTER,
    };
  }
}

async function endAll(looking: Looking, works: readonly Work[]): Promise<Map<Work, Finding>> {
  const asked = performance.now();
  const pids = works.flatMap((work) => work.pid() ?? []);
  const rows = await looking.rows<Activity>(ACTIVITY, pids, looking.account);
  const findings = new Map<Work, Finding>();
  const doomed: object[] = [];
  for (const work of works) {
    const row = rows.find(({ pid }) => pid === work.pid());
    const finding = judge(work, row, asked, performance.now());
    findings.set(work, finding);
    if (finding === "signalled") doomed.push({ ...row, pooled: work.kind !== "direct" });
  }
  if (doomed.length > 0) {
    await looking.rows("SELECT pg_stat_clear_snapshot()");
    await looking.rows(TERMINATE, JSON.stringify(doomed));
  }
  return findings;
}

/** `row` was read between the two moments. Only what is shown to be the session's is signalled. */
export function judge(
  work: Work,
  row: Activity | undefined,
  asked: number,
  answered: number,
): Finding {
  if (work.pid() === undefined) return "hidden";
  if (row === undefined || work.isOver()) return "over";
  if (row.age === null) return "unsure";

  const slack = SLACK + (asked - work.knownAt) * DRIFT;
  if (row.age < asked - work.knownAt - slack) {
    // Another process has the number, unless the database's clock was set back.
    return row.age < answered - work.activeAt + slack ? "over" : "unsure";
  }
  const isTooOld = row.age > answered - work.knownAt + LONGEST_LOGIN + slack;
  if (isTooOld && work.kind !== "pooled") return "unsure";
  const lostAt = work.lostAt();
  // A pooler lends a backend to no one else before its answer has come.
  if (work.kind === "direct" || lostAt === undefined) return "signalled";

  if (row.state?.startsWith("idle")) {
    const wasHandedBack = work.kind === "pooled" && row.state === "idle";
    return wasHandedBack || (row.stateAge ?? 0) > TRULY_IDLE ? "over" : "unsure";
  }
  const isFromBefore = row.workAge !== null && row.workAge > asked - lostAt - slack;
  const isSameText = work.kind === "orphaned" || work.texts.some((text) => begins(text, row.text));
  return isFromBefore && isSameText ? "signalled" : "unsure";
}

function begins(text: string, start: string | null): boolean {
  if (!start) return false;
  return text
    .slice(0, start.length * 8)
    .replace(NOT_PLAIN, "")
    .startsWith(start);
}
