import { hostname } from "node:os";
import { AUDIT_CHECKPOINTS, AUDIT_CURSORS } from "../audit/log/records.js";
import { OUTBOX } from "../audit/outbox.js";
import { serverStopping } from "../common/errors.js";
import { VERSION } from "../common/package.js";
import type { Output } from "../contract/routes.js";
import { SSO_TICKETS } from "../identity/sso/tickets.js";
import { WEB_SESSIONS } from "../identity/web-sessions.js";
import { requireRule } from "../policy/rules.js";
import { formatBackup, RELEASE_CHUNKS, RELEASES } from "../store/backup.js";
import { absenceWarning } from "./absent-servers.js";
import type { Action, Changing, Needs } from "./action.js";
import { actorOf } from "./caller.js";
import { confirmAdmin } from "./mfa/admin.js";

const DESCRIBE = "servers.describe";

/** These describe one server's files and browsers at one moment, or are large and can be added again. */
const NOT_BACKED_UP = [
  AUDIT_CHECKPOINTS,
  AUDIT_CURSORS,
  OUTBOX,
  WEB_SESSIONS,
  SSO_TICKETS,
  RELEASES,
  RELEASE_CHUNKS,
];

type Description = Output<"GET /v1/servers">["servers"][number];

export const listServers: Action<"GET /v1/servers", "servers" | "proxy"> = async (
  parts,
  { access },
) => {
  requireRule(access, "proxy", "list");
  const all = [describe(parts), ...(await parts.servers.ask<Description>(DESCRIBE))];
  all.sort((a, b) => (a.host + a.id).localeCompare(b.host + b.id));
  return { servers: all, warning: await absenceWarning(parts, access) };
};

/** Has this server tell the others of itself when they list the servers. */
export function answerListings(parts: Needs<"servers" | "proxy">): void {
  parts.servers.answer(DESCRIBE, () => describe(parts));
}

export const backUp: Action<"POST /v1/backup", Changing | "log" | "store"> = async (
  parts,
  caller,
) => {
  requireRule(caller.access, "backup", "create");
  const actor = actorOf(await confirmAdmin(parts, caller));
  const records = await parts.store.dump();
  await parts.log.recordFirst({ event: "backup.create", ...actor });
  return formatBackup(records.filter(({ collection }) => !NOT_BACKED_UP.includes(collection)));
};

export function checkReady(parts: Needs<"stopping" | "log" | "servers">): { status: "ok" } {
  requireRunning(parts);
  parts.log.requireWritable();
  requireCurrent(parts);
  return { status: "ok" };
}

export function requireRunning({ stopping }: Needs<"stopping">): void {
  if (stopping.aborted) throw serverStopping();
}

/** Roles, locks and logouts may have changed without this server's hearing of it. */
export function requireCurrent({ servers }: Needs<"servers">): void {
  const refusal = servers.refusal();
  if (refusal !== undefined) throw refusal;
}

function describe({ servers, proxy }: Needs<"servers" | "proxy">): Description {
  return {
    id: servers.id,
    host: hostname(),
    version: VERSION,
    sessions: proxy.sessions.all().length,
  };
}
