import type { AuditLog } from "../audit/log.js";
import type { Outbox } from "../audit/outbox.js";
import { MINUTE, SECOND } from "../common/duration.js";
import type { Logger } from "../common/logger.js";
import type { Registry } from "../store/registry.js";
import type { Servers } from "../store/servers.js";
import type { Store } from "../store/store.js";
import type { AccountAlert } from "./accounts/teardowns.js";
import type { ConnectAdmin } from "./admin/server.js";

/** In milliseconds. */
export interface Timing {
  /** Between looks at the catalog of a database with live sessions. */
  readonly follow: number;
  /** Between runs of the reconciler. */
  readonly reconcile: number;
  /** How long a shared role outlives its last member. */
  readonly unusedRole: number;
  /** How long a transaction may go on after a right that it uses is taken away. */
  readonly staleTransaction: number;
  /** How long the server that has such a session gets to end it, before another ends its backend. */
  readonly overdue: number;
}

export const DEFAULT_TIMING: Timing = {
  follow: 5 * SECOND,
  reconcile: 30 * SECOND,
  unusedRole: 60 * MINUTE,
  staleTransaction: 3 * SECOND,
  overdue: 15 * SECOND,
};

export interface ProvisionerOptions {
  readonly resources: Registry;
  readonly store: Store;
  readonly servers: Servers;
  readonly audit: AuditLog;
  readonly outbox: Outbox;
  readonly connectAdmin: ConnectAdmin;
  readonly logger: Logger;
  readonly alert?: (alert: AccountAlert) => void;
  readonly timing?: Partial<Timing>;
}
