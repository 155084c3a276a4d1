import type { EndOutcome, InterruptedSession } from "../../audit/session-ends.js";
import { textOf } from "../../audit/log/stored-event.js";
import { accountName } from "../../sql/account-name.js";
import type { SessionServices } from "../session.js";
import { canBePid } from "../upstream/upstream.js";
import { asAccount } from "./as-account.js";
import { Backends } from "./backends.js";
import type { Work } from "./work.js";

/** Stops what a session of an earlier process has left running, as far as its events tell of it. */
export async function endInterrupted(
  { resources, provisioner, upstreams, ready, endings }: SessionServices,
  { start, lastTime, reason, recorder }: InterruptedSession,
): Promise<EndOutcome> {
  const database = resources.get("db", textOf(start, "db_service"));
  const pid = Number(start.postgres_pid);
  if (database?.spec.uri !== textOf(start, "db_uri") || !canBePid(pid)) return "unconfirmed";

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
    pid: () => (upstreams.isPooled(database) ? undefined : pid),
    kind: "orphaned",
    knownAt: momentOf(start.time),
    activeAt,
    lostAt: () => activeAt,
    closed: Promise.resolve(),
    texts: [],
    isOver: () => false,
    hasQueue: false,
    // The key went with the earlier process.
    cancel: () => Promise.resolve(false),
    cut: () => undefined,
  };

  const place = { ...session, database };
  const isOwn = database.spec.admin_user?.name && session.dbUser === accountName(session.user);
  const held = isOwn ? undefined : ready.hold(place);
  const backends = held?.backends ?? new Backends(asAccount(provisioner, place));
  const outcome = await endings.confirm({ work, backends, session, recorder, reason });
  held?.release();
  return outcome;
}
