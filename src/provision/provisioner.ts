import type pg from "pg";
import type { AuditLog } from "../audit/log.js";
import type { SessionRecorder } from "../audit/session-recorder.js";
import { PosternError } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import type { Grant } from "../policy/authorize.js";
import type { Database } from "../resources/kinds.js";
import type { Registry } from "../store/registry.js";
import type { Store } from "../store/store.js";

export interface ProvisionerOptions {
  readonly resources: Registry;
  readonly store: Store;
  readonly audit: AuditLog;
  readonly connectAdmin: (database: Database, dbName: string) => Promise<pg.Client>;
  readonly logger: Logger;
}

/** A person's database account, held open for one session. */
export interface Account {
  /** On a password-only server. */
  readonly password?: string;
  readonly notices: readonly string[];
  connected(backendPid: number): void;
  /** Call once, after the upstream has closed or failed to open. Never rejects. */
  release(): Promise<void>;
}

export class Provisioner {
  constructor(private readonly options: ProvisionerOptions) {}

  start(): void {
    this.options.logger.debug("provisioning is not available");
  }

  stop(): Promise<void> {
    return Promise.resolve();
  }

  activate(grant: Grant, recorder: SessionRecorder): Promise<Account> {
    void recorder;
    return Promise.reject(
      new PosternError(
        "unsupported",
        `postern cannot create the account ${JSON.stringify(grant.dbUser)}`,
        "Use a role without create_db_user_mode.",
      ),
    );
  }

  checkShared(grant: Grant): Promise<void> {
    void grant;
    return Promise.resolve();
  }
}
