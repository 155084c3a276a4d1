import { hostname } from "node:os";
import { SECOND } from "../../common/duration.js";
import type { AbsentServer } from "../servers.js";
import type { Query } from "./database.js";

/**
 * How long a heartbeat counts. The others wait for a server until then, and from then on it refuses
 * what needs the cluster's state. So no server acts on a state that a finished change has replaced.
 */
export const LEASE = 4 * SECOND;
/** How long a server that has dropped out counts as absent. */
const REMEMBERED = "interval '1 day'";

export interface Member {
  readonly id: string;
  /** New each time that it connects. What it was asked on an earlier one, it has not heard. */
  readonly connection: string;
  readonly host: string;
}

export function liveMembers(query: Query): Promise<Member[]> {
  return query<Member>(
    `SELECT id, connection, host FROM postern_servers
     WHERE seen > clock_timestamp() - $1 * interval '1 ms' ORDER BY id`,
    [LEASE],
  );
}

export function absentMembers(query: Query): Promise<AbsentServer[]> {
  return query<AbsentServer>(
    `SELECT id, host, seen FROM postern_servers
     WHERE seen <= clock_timestamp() - $1 * interval '1 ms' AND seen >= now() - ${REMEMBERED}
     ORDER BY seen DESC`,
    [LEASE],
  );
}

export async function announce(query: Query, id: string, connection: string): Promise<void> {
  await query(
    `INSERT INTO postern_servers VALUES ($1, $2, $3, clock_timestamp())
     ON CONFLICT (id) DO UPDATE SET connection = $2, host = $3, seen = excluded.seen`,
    [id, connection, hostname()],
  );
}

/** Also clears away those that died without a word. */
export async function leave(query: Query, id: string): Promise<void> {
  await query(`DELETE FROM postern_servers WHERE id = $1 OR seen < now() - ${REMEMBERED}`, [id]);
}
