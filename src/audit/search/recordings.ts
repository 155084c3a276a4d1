import type { Position } from "../log/files.js";
import { textOf, type StoredEvent } from "../log/stored-event.js";
import { formatCursor, parseCursor } from "./cursor.js";
import type { Filter } from "./filter.js";
import { scan, startOf, take, type SearchContext } from "./scan.js";

const START = "db.session.start";
const ENDING = "db.session.ending";
const END = "db.session.end";

/** The events that bracket a session. One that is live, or was cut short by a crash, has no end. */
export interface Bracket {
  readonly start: StoredEvent;
  readonly end?: StoredEvent;
}

/** The sessions whose start matches, newest first. */
export async function recordings(
  context: SearchContext,
  { filter, limit, cursor }: { filter: Filter; limit: number; cursor?: string },
): Promise<{ sessions: Bracket[]; next?: string }> {
  const starts: StoredEvent[] = [];
  let oldest: Position | undefined;
  const search = {
    filter: { ...filter, type: [START], outcome: "ok" },
    newestFirst: true,
    before: parseCursor(cursor),
  };
  for await (const batch of take(scan(context, search), limit)) {
    starts.push(...batch.map(({ event }) => event));
    oldest = batch.map(startOf).at(-1);
  }
  if (oldest === undefined) return { sessions: [] };

  const ends = new Map<string, StoredEvent>();
  const ofThese = { filter: { type: [END], sid: starts.map(sidOf) }, after: oldest };
  for await (const batch of take(scan(context, ofThese), starts.length)) {
    for (const { event } of batch) ends.set(sidOf(event), event);
  }
  return {
    sessions: starts.map((start) => ({ start, end: ends.get(sidOf(start)) })),
    next: starts.length === limit ? formatCursor(oldest) : undefined,
  };
}

/** A statement that may have been running when the log broke off. */
export interface LastStatement {
  readonly ei: number;
  readonly time: string;
  readonly hasResult: boolean;
  /** Behind a pooler, what tells its backend. */
  readonly pooled?: { readonly pid: number; readonly text: string };
}

export interface Unfinished {
  readonly start: StoredEvent;
  readonly last: { readonly time: string; readonly ei: number };
  /** Newest first, back to one that the database answered: a Query can go on after a result. */
  readonly statements: LastStatement[];
  /** Why it was being ended, if it was. */
  readonly reason?: string;
}

/** The sessions that began in this part of the log and did not end in it, each with its last event. */
export async function unfinishedSessions(
  context: SearchContext,
  { after, before }: { after: Position; before: Position },
): Promise<Unfinished[]> {
  const open = new Map<string, StoredEvent>();
  const reasons = new Map<string, string>();
  const type = [START, ENDING, END];
  for await (const batch of scan(context, { filter: { type }, after, before })) {
    for (const { event } of batch) {
      if (event.event === END) open.delete(sidOf(event));
      else if (event.event === ENDING) reasons.set(sidOf(event), textOf(event, "reason"));
      else if (event.success === true) open.set(sidOf(event), event);
    }
  }

  if (open.size === 0) return [];
  const found = new Map<string, { session: Unfinished; outcomes: Map<unknown, unknown> }>();
  const filter = { type: ["db.session.*", "client.disconnect"], sid: [...open.keys()] };
  for await (const batch of scan(context, { filter, newestFirst: true, after, before })) {
    for (const { event } of batch) {
      const sid = sidOf(event);
      const start = open.get(sid);
      if (start === undefined) continue;
      const last = { time: event.time, ei: Number(event.ei) };
      const { session, outcomes } = found.get(sid) ?? {
        session: { start, last, statements: [] as LastStatement[], reason: reasons.get(sid) },
        outcomes: new Map<unknown, unknown>(),
      };
      found.set(sid, { session, outcomes });

      if (event.event === "db.session.result") outcomes.set(event.query_ei, event.outcome);
      if (event.event === "db.session.query") {
        const { postgres_pid: pid } = event;
        const pooled =
          typeof pid === "number" ? { pid, text: textOf(event, "db_query") } : undefined;
        session.statements.push({ ...last, hasResult: outcomes.has(event.ei), pooled });
        if ((outcomes.get(event.ei) ?? "unknown") !== "unknown") open.delete(sid);
      }
      if (event.event === START) open.delete(sid);
    }
    if (open.size === 0) break;
  }
  return [...found.values()].map(({ session }) => session);
}

/** The starts of one server's sessions that began at `from` or later, and have no end. */
export async function openSessions(
  context: SearchContext,
  { serverId, from }: { serverId: string; from: number },
): Promise<StoredEvent[]> {
  const open = new Map<string, StoredEvent>();
  for await (const batch of scan(context, { filter: { type: [START, END], from } })) {
    for (const { event } of batch) {
      if (event.event === END) open.delete(sidOf(event));
      else if (event.success === true && event.server_id === serverId)
        open.set(sidOf(event), event);
    }
  }
  return [...open.values()];
}

function sidOf(event: StoredEvent): string {
  return textOf(event, "sid");
}
