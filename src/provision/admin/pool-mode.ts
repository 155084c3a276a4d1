import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../../common/duration.js";
import { PosternError } from "../../common/errors.js";

/** A second connection waits for ever if the pool is full of sessions. */
const WAIT_FOR_BACKEND = SECOND;
const ROUNDS = 3;

interface Connection {
  identify(): Promise<{ pid?: number }>;
}

/**
 * Refuses a pooler that takes a connection's backend back between transactions. If it lends the newest
 * idle backend, the other connection gets this one's. If it lends the oldest, this one gets another
 * when it asks twice in a row. Nothing is left on any backend.
 */
export async function requireOwnBackend(connection: Connection, other: Connection): Promise<void> {
  const { pid } = await connection.identify();
  for (let round = 0; round < ROUNDS; round++) {
    const waiting = sleep(WAIT_FOR_BACKEND, undefined, { ref: false });
    const others = await Promise.race([other.identify(), waiting]);
    const again = [await connection.identify(), await connection.identify()];
    if (others?.pid === pid || again.some((each) => each.pid !== pid)) throw sharedBackends();
    // It has been served ahead of one that asked earlier, so its backend is kept for it.
    if (others === undefined) return;
  }
}

function sharedBackends(): PosternError {
  return new PosternError(
    "unsupported",
    "the admin user is behind a pooler in transaction or statement mode, and provisioning needs session mode",
    "An administrator can set the pooler's pool_mode to session, point uri at PostgreSQL itself, or remove admin_user.",
  );
}
