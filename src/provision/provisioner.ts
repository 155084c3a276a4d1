import { setTimeout as sleep } from "node:timers/promises";
import type { SessionRecorder } from "../audit/session-recorder.js";
import { SECOND } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import { Turns } from "../common/turns.js";
import type { Grant } from "../policy/authorize.js";
import type { Database } from "../resources/kinds.js";
import { DEFAULT_IMPORT_RULE } from "../resources/kinds/import-rule.js";
import { requireSharedAccount } from "./accounts/shared-account.js";
import { shuttingDown } from "./admin/failures.js";
import type { AdminServer } from "./admin/server.js";
import { DEFAULT_TIMING, type ProvisionerOptions, type Timing } from "./options.js";
import type { Account } from "./sessions.js";
import { Site, siteKey } from "./site.js";

export type { Account };

const MAX_RECONCILING = 8;
/** What is not torn down by then is left to the next start. */
const STOP_TIME = 10 * SECOND;

/** Makes database accounts and their grants for as long as someone is connected. */
export class Provisioner {
  private readonly timing: Timing;
  private readonly sites = new Map<string, Site>();
  private readonly reconciling = new Turns(MAX_RECONCILING);
  private readonly teardowns = new Set<Promise<void>>();
  private stopWatching?: () => void;
  private timer?: NodeJS.Timeout;
  private isStopped = false;

  constructor(private readonly options: ProvisionerOptions) {
    this.timing = { ...DEFAULT_TIMING, ...options.timing };
  }

  /** Stores the default import rule if there is none, and starts the reconciler. */
  async start(): Promise<void> {
    const { resources } = this.options;
    if (resources.list("db_object_import_rule").length === 0) await this.storeDefaultRule();
    this.stopWatching = resources.onChange(() => {
      this.followResources();
      for (const site of this.sites.values()) void site.sessions.followRules();
    });
    this.timer = setInterval(() => this.tick(), this.timing.follow);
    this.tick();
  }

  async stop(): Promise<void> {
    this.isStopped = true;
    this.stopWatching?.();
    clearInterval(this.timer);
    await Promise.race([Promise.all(this.teardowns), sleep(STOP_TIME, undefined, { ref: false })]);
    await Promise.all([...this.sites.values()].map((site) => site.server.close()));
  }

  /** For a grant with provisioning. The account can log in until it is released. */
  activate(grant: Grant, recorder: SessionRecorder): Promise<Account> {
    return this.using(grant.database, async (site) => {
      if (grant.provisioning === undefined) throw new Error("the grant provisions nothing");
      const account = await site.sessions.open(grant, grant.provisioning, recorder);
      site.users++;
      void site.rememberHome(grant.dbName);
      const release = async (): Promise<void> => {
        const teardown = account.release();
        this.teardowns.add(teardown);
        await teardown;
        this.teardowns.delete(teardown);
        site.users--;
      };
      return { ...account, release };
    });
  }

  /** For a grant without provisioning: refuses if its account is someone's provisioned one. */
  async checkShared(grant: Grant): Promise<void> {
    if (!grant.database.spec.admin_user?.name) return;
    await this.using(grant.database, (site) => requireSharedAccount(site.server, grant));
  }

  /** The admin user's way into a database, with no Grant: the caller has checked the API's rules. */
  asAdmin<T>(database: Database, work: (server: AdminServer) => Promise<T>): Promise<T> {
    return this.using(database, (site) => work(site.server));
  }

  private async storeDefaultRule(): Promise<void> {
    const { resources, audit } = this.options;
    const isInUse = resources.list("user").length > 0;
    const actor = "postern";
    const [change] = await resources.apply({ put: [DEFAULT_IMPORT_RULE], replace: true, actor });
    // In a cluster that is in use, it gives labels, and so rights, that someone had taken away.
    if (change === undefined || !isInUse) return;
    const { kind, name, changeId: change_id } = change;
    await audit.record({ event: "resource.create", kind, name, change_id, updated_by: actor });
  }

  private async using<T>(database: Database, work: (site: Site) => Promise<T>): Promise<T> {
    if (this.isStopped) throw shuttingDown();
    const { name } = database.metadata;
    if (!database.spec.admin_user?.name) {
      throw new PosternError(
        "invalid_input",
        `the database ${JSON.stringify(name)} has no admin user`,
        `Set spec.admin_user.name with \`postern edit db/${name}\`.`,
      );
    }
    const site = this.siteFor(database);
    site.users++;
    try {
      return await work(site);
    } finally {
      site.users--;
    }
  }

  private siteFor(database: Database): Site {
    const key = siteKey(database);
    const site = this.sites.get(key) ?? new Site(database, this.options, this.timing);
    this.sites.set(key, site);
    return site;
  }

  /** Returns the sites whose resource still exists. */
  private followResources(): Set<Site> {
    const current = new Set<Site>();
    for (const database of this.options.resources.list("db")) {
      if (!database.spec.admin_user?.name) continue;
      const site = this.siteFor(database);
      site.server.database = database;
      current.add(site);
    }
    return current;
  }

  private tick(): void {
    const current = this.followResources();
    for (const [key, site] of this.sites) {
      if (!current.has(site) && site.users === 0 && !site.sessions.hasLeftovers) {
        this.sites.delete(key);
        void site.server.close();
        continue;
      }
      void site.follow();
      if (site.needsReconciling) void site.reconcile((work) => this.reconciling.run("", work));
    }
  }
}
