import type { Duplex } from "node:stream";
import type { Purpose } from "../../contract/agent-link.js";
import type { Database } from "../../resources/kinds.js";

/** The agents, through which some databases are reached. */
export interface Carriers {
  /** If so, the server neither dials the database nor gives it a cloud token of its own. */
  carries(database: Database): boolean;
  /** A plain connection to the database. */
  open(database: Database, purpose: Purpose, signal: AbortSignal): Promise<Duplex>;
  cloudToken(database: Database, dbUser: string): Promise<string>;
}
