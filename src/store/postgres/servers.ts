import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../../common/duration.js";
import type { Servers } from "../servers.js";
import { unavailable } from "./database.js";
import { absentMembers } from "./members.js";
import type { PostgresStore } from "./store.js";

/** A busy machine or a dropped connection should delay a client, and not refuse it. */
const SETTLING_TIME = 2 * SECOND;
const SETTLING_POLL = 20;

/** The servers on one PostgreSQL store. `outageGrace` is how long one that is cut off admits people. */
export function sharedServers({ link, calls }: PostgresStore, outageGrace: () => number): Servers {
  return {
    id: link.serverId,
    isShared: true,
    get isCurrent() {
      return link.staleMs < 0;
    },
    confirm: () => link.confirm(),
    list: () => link.members,
    // Asked afresh: a change returns as a lease runs out, and the next heartbeat may be a second away.
    absent: async () =>
      link.staleMs < 0 ? absentMembers(link.database.query).catch(() => undefined) : undefined,
    onChange: (listener) => link.onMembers(listener),
    answer: (topic, answerer) => calls.answer(topic, answerer),
    ask: <Answer>(topic: string, question?: unknown) =>
      calls.ask(topic, question) as Promise<Answer[]>,
    exclusively: (name, work) => link.exclusively(`servers ${name}`, work),
    async settle() {
      while (link.staleMs >= 0 && link.staleMs < SETTLING_TIME) await sleep(SETTLING_POLL);
    },
    refusal: () => (link.staleMs < outageGrace() ? undefined : unavailable()),
  };
}
