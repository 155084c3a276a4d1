import type { AuditService } from "../audit/service.js";
import type { Logger } from "../common/logger.js";
import type { DatabaseHealth } from "../contract/databases.js";
import type { Fleet } from "../fleet/fleet.js";
import type { AccessRequests } from "../identity/access-requests.js";
import type { Authorities } from "../identity/authorities.js";
import type { SecondFactors } from "../identity/mfa/second-factors.js";
import type { Passwords } from "../identity/passwords.js";
import type { WebSessions } from "../identity/web-sessions.js";
import type { Provisioner } from "../provision/provisioner.js";
import type { DatabaseProxy } from "../proxy/proxy.js";
import type { Upstreams } from "../proxy/upstreams.js";
import type { Database } from "../resources/kinds.js";
import type { Registry } from "../store/registry.js";
import type { Servers } from "../store/servers.js";
import type { Store } from "../store/store.js";

/** The parts of a running server that routes work with. */
export interface ApiContext {
  readonly store: Store;
  readonly servers: Servers;
  readonly registry: Registry;
  readonly audit: AuditService;
  readonly authorities: Authorities;
  readonly passwords: Passwords;
  readonly mfa: SecondFactors;
  readonly webSessions: WebSessions;
  readonly requests: AccessRequests;
  readonly proxy: DatabaseProxy;
  readonly upstreams: Upstreams;
  readonly fleet: Fleet;
  readonly provisioner: Provisioner;
  readonly health: { of(databases: readonly Database[]): Promise<DatabaseHealth[]> };
  readonly clusterName: string;
  /** HOST:PORT, as people reach the proxy. A reload can change it. */
  readonly publicAddress: string;
  /** Aborts when the server begins to stop. Streaming routes end on it. */
  readonly stopping: AbortSignal;
  readonly logger: Logger;
}
