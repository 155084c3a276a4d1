import { setTimeout as sleep } from "node:timers/promises";
import { textOf, type StoredEvent } from "../../audit/log/stored-event.js";
import { coalescing } from "../../common/coalescing.js";
import { DAY, SECOND } from "../../common/duration.js";
import { messageOf, PosternError } from "../../common/errors.js";
import { freshIdentity } from "../../policy/access.js";
import { decide } from "../../policy/decide.js";
import { resolveAccess } from "../../policy/resolve.js";
import type { ResourceView } from "../../resources/view.js";
import type { AbsentServer, Servers } from "../../store/servers.js";
import type { SessionServices } from "../session.js";
import { traceOf } from "./interrupted.js";

/** How long before a server dropped out a session may have begun, and still be looked for. */
const LOOK_BACK = 2 * DAY;
const RETRY_PAUSE = 2 * SECOND;

/** The `db.session.start` of each session that has no end in what a server has shipped since `from`. */
export type ReadOpenSessions = (query: {
  serverId: string;
  from: number;
}) => Promise<StoredEvent[]>;

/** Ends the backends of servers that have dropped out, once their sessions' rights have ended. */
export class StrandedSessions {
  /** By absence. A server ships nothing while it is away, so its log is read once. */
  private open = new Map<string, Set<StoredEvent>>();
  private readonly stopping = new Set<StoredEvent>();
  private retry: NodeJS.Timeout | undefined;
  private isClosed = false;

  constructor(
    private readonly services: SessionServices,
    private readonly servers: Servers,
    private readonly read: ReadOpenSessions,
  ) {}

  /** After a change to the resources or the servers. Never rejects. */
  readonly review = coalescing(async () => {
    clearTimeout(this.retry);
    if (this.isClosed) return;
    try {
      const absent = await this.servers.absent();
      if (absent === undefined) this.reviewSoon();
      else await this.readOpen(absent);
      for (const starts of this.open.values()) {
        for (const start of starts) if (!this.stopping.has(start)) void this.stop(start, starts);
      }
    } catch (error) {
      this.services.logger.warn({ err: error }, "cannot look for an absent server's sessions");
      this.reviewSoon();
    }
  });

  close(): void {
    this.isClosed = true;
  }

  private reviewSoon(): void {
    this.retry = setTimeout(() => void this.review(), RETRY_PAUSE).unref();
  }

  private async readOpen(absent: readonly AbsentServer[]): Promise<void> {
    const open = new Map<string, Set<StoredEvent>>();
    for (const { id: serverId, seen } of absent) {
      const key = `${serverId} ${seen.getTime()}`;
      const from = seen.getTime() - LOOK_BACK;
      open.set(key, this.open.get(key) ?? new Set(await this.read({ serverId, from })));
    }
    this.open = open;
  }

  /** Tries for as long as the right is gone and the server away. Never rejects. */
  private async stop(start: StoredEvent, starts: Set<StoredEvent>): Promise<void> {
    const { resources, logger } = this.services;
    const isDue = (): boolean =>
      !this.isClosed &&
      this.servers.isCurrent &&
      [...this.open.values()].includes(starts) &&
      !isAllowed(resources, start);
    if (!isDue()) return;
    const keys = { sid: start.sid, server_id: start.server_id, pid: start.postgres_pid };
    const trace = traceOf(this.services, start, start.time);
    this.stopping.add(start);
    let lastFailure: string | undefined;
    do {
      try {
        // Unlike an earlier process's, this session may be live, so an idle backend must go too.
        const finding = await trace?.terminator.end({ ...trace.work, kind: "direct" });
        if (finding === "signalled") logger.warn(keys, "ended an absent server's backend");
        else {
          if (finding !== "over") logger.warn(keys, "cannot find an absent server's backend");
          starts.delete(start);
          break;
        }
      } catch (err) {
        if (messageOf(err) !== lastFailure)
          logger.warn({ ...keys, err }, "cannot end an absent server's backend yet");
        lastFailure = messageOf(err);
      }
      await sleep(RETRY_PAUSE, undefined, { ref: false });
    } while (isDue());
    this.stopping.delete(start);
    trace?.release();
  }
}

/** Whether the policy would still let this session in, as far as its start tells of its identity. */
function isAllowed(view: ResourceView, start: StoredEvent): boolean {
  const given = (key: string): string | undefined => textOf(start, key) || undefined;
  const [impersonator, device] = [given("impersonator"), given("with_mfa")];
  const identity = {
    ...freshIdentity(textOf(start, "user"), start.access_requests as string[] | undefined),
    issued: new Date(start.time),
    personId: given("user_id"),
    impersonator,
    impersonatorId: given("impersonator_id"),
    roles: impersonator === undefined ? undefined : (start.user_roles as string[] | undefined),
    mfaDevice: device,
  };
  try {
    return decide(view, resolveAccess(view, identity), {
      service: textOf(start, "db_service"),
      dbUser: textOf(start, "db_user"),
      dbName: textOf(start, "db_name"),
      replication: false,
    }).allowed;
  } catch (error) {
    if (error instanceof PosternError) return false;
    throw error;
  }
}
