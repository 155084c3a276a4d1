import type { AuditLog } from "../../audit/log.js";
import type { Outbox, RecordedTransaction } from "../../audit/outbox.js";
import type { Actor } from "../../audit/resource-changes.js";
import type { Logger } from "../../common/logger.js";
import type { CreatedToken, TokenScope } from "../../contract/agents.js";
import type { Authorities } from "../../identity/authorities.js";
import type { Registry } from "../../store/registry.js";
import type { Servers } from "../../store/servers.js";
import type { Store } from "../../store/store.js";

/** Who discovery is in the audit log. No user's name can hold a slash. */
export const DISCOVERY = { user: "system/discovery", user_kind: 3 } as const;

/** What discovery uses of a running server. */
export interface DiscoveryParts {
  readonly store: Store;
  readonly registry: Registry;
  readonly servers: Servers;
  readonly log: AuditLog;
  readonly outbox: Outbox;
  readonly authorities: Authorities;
  readonly fleet: {
    readonly tokens: {
      create(
        transaction: RecordedTransaction,
        request: { ttl: number; max_joins: number; scope: TokenScope },
        actor: Actor,
      ): Omit<CreatedToken, "proxy">;
      remove(transaction: RecordedTransaction, id: string, actor: Actor): Promise<void>;
    };
  };
  readonly publicAddress: string;
  readonly logger: Logger;
}
