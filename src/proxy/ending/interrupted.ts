import type { EndOutcome, InterruptedSession } from "../../audit/session-ends.js";
import { textOf, type StoredEvent } from "../../audit/log/stored-event.js";
import { accountName } from "../../sql/account-name.js";
import type { LiveSession } from "../live-session.js";
import type { SessionServices } from "../session.js";
import { isPhysicalReplication } from "../startup-request.js";
import { canBePid } from "../upstream/upstream.js";
import type { Terminator } from "./backends.js";
import type { Work } from "./work.js";

interface Trace {
  readonly session: LiveSession;
  readonly work: Work;
  readonly terminator: Terminator;
  release(): void;
}

/** Stops what a session of an earlier process has left running, as far as its events tell of it. */
export async function endInterrupted(
  services: SessionServices,
  { start, lastTime, statements, reason, recorder }: InterruptedSession,
): Promise<EndOutcome> {
  const parameters = start.startup_parameters as Record<string, string> | undefined;
  if (isPhysicalReplication(parameters)) return "confirmed";
  const trace = traceOf(services, start, lastTime, statements);
  if (trace === undefined) return "unconfirmed";
  const outcome = await services.endings.confirm({ ...trace, recorder, reason });
  trace.release();
  return outcome;
}

/** The way to the backend of another process's session, if its start event gives one. */
export function traceOf(
  { resources, provisioned, upstreams, ready }: SessionServices,
  start: StoredEvent,
  lastTime: string,
  statements: InterruptedSession["statements"] = [],
): Trace | undefined {
  const database = resources.get("db", textOf(start, "db_service"));
  const [newest] = statements;
  const pid = newest?.pooled?.pid ?? Number(start.postgres_pid);
  if (database?.spec.uri !== textOf(start, "db_uri") || !canBePid(pid)) return undefined;

  const session = {
    sid: textOf(start, "sid"),
    user: textOf(start, "user"),
    personId: textOf(start, "user_id") || undefined,
    dbService: database.metadata.name,
    dbName: textOf(start, "db_name"),
    dbUser: textOf(start, "db_user"),
    accessThrough: start.access_through === "webui" ? "webui" : "proxy_service",
    remoteAddress: textOf(start, "addr.remote"),
    started: new Date(start.time),
    statements: 0,
  } as const;
  const momentOf = (time: string): number => performance.now() - (Date.now() - Date.parse(time));
  const activeAt = momentOf(lastTime);
  const work: Work = {
    pid: () => (!newest?.pooled && upstreams.isPooled(database) ? undefined : pid),
    kind: newest?.pooled ? "pooled" : "orphaned",
    knownAt: momentOf(newest?.pooled ? newest.time : start.time),
    activeAt,
    lostAt: () => activeAt,
    closed: Promise.resolve(),
    texts: statements.flatMap(({ pooled }) => pooled?.text ?? []),
    isOver: () => false,
    hasQueue: false,
    // The key went with the earlier process.
    cancel: () => Promise.resolve(false),
    cut: () => undefined,
  };

  const place = { ...session, database };
  // Release 0.1.0 wrote no `user_id`, and left out an empty `db_roles`.
  const mayBeOwn =
    !session.personId &&
    database.spec.admin_user?.name &&
    session.dbUser === accountName(session.user);
  const held = start.db_roles !== undefined || mayBeOwn ? undefined : ready.hold(place);
  const terminator = held?.terminator ?? provisioned.of(place);
  return { session, work, terminator, release: () => held?.release() };
}
