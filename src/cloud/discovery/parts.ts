import type { AuditLog } from "../../audit/log.js";
import type { Logger } from "../../common/logger.js";
import type { Registry } from "../../store/registry.js";
import type { Servers } from "../../store/servers.js";
import type { Store } from "../../store/store.js";

/** Who discovery is in the audit log. No user's name can hold a slash. */
export const DISCOVERY = { user: "system/discovery", user_kind: 3 } as const;

interface TokenRequest {
  ttl: number;
  max_joins: number;
  scope: { addresses?: string[]; labels: Record<string, string[]> };
}

/** What discovery uses of a running server. */
export interface Parts {
  readonly store: Store;
  readonly registry: Registry;
  readonly servers: Servers;
  readonly audit: { readonly log: AuditLog };
  readonly authorities: { trusted(type: "host"): readonly string[] };
  readonly fleet: {
    readonly tokens: {
      create(
        request: TokenRequest,
        actor: typeof DISCOVERY,
      ): Promise<{ id: string; token: string; ca_pin: string }>;
      remove(id: string, actor: typeof DISCOVERY): Promise<void>;
    };
  };
  readonly publicAddress: string;
  readonly logger: Logger;
}
