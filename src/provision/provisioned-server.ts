import { codeOf, messageOf } from "../common/errors.js";
import { markerOf } from "../policy/servers.js";
import type { Database } from "../resources/kinds.js";
import { AccountSessions } from "./account-sessions.js";
import type { Barred } from "./accounts/barred.js";
import { revokeStrays } from "./accounts/strays.js";
import { Teardowns } from "./accounts/teardowns.js";
import { AdminServer } from "./admin/server.js";
import { AllRoles } from "./grants/all-roles.js";
import { LiveGrants } from "./grants/live-grants.js";
import { SharedRoles, type Basis } from "./grants/shared-roles.js";
import { importRulesFor } from "./model/import-rules.js";
import type { ProvisionerOptions, Timing } from "./options.js";
import { Reconciler } from "./reconciler.js";

const HOMES = "provisioning-homes";
/** A server that was out of reach is often back in seconds, as after a restart. */
const QUICK_RETRIES = 6;
const OTHER_ROLES = "cannot update the shared roles of other servers";

interface HomeRecord {
  readonly version: 1;
  readonly dbName: string;
}

/** Differs when a changed resource means other accounts, and not just a new password or label. */
export function serverKey(database: Database): string {
  const { uri, admin_user } = database.spec;
  return JSON.stringify([database.metadata.name, uri, admin_user?.name, markerOf(database)]);
}

/** Everything that provisioning keeps for one database resource. */
export class ProvisionedServer {
  readonly admin: AdminServer;
  readonly sessions: AccountSessions;
  readonly sharedRoles: SharedRoles;
  readonly teardowns: Teardowns;
  /** Sessions from the start of their activation to the end of their teardown, and other callers. */
  users = 0;
  private readonly liveGrants: LiveGrants;
  private readonly allRoles: AllRoles;
  private readonly reconciler: Reconciler;
  private reconciledAt = -Infinity;
  private failures = 0;
  private isHomeSaved = false;
  private isFollowing = false;
  private isReconciling = false;
  private isAskedAgain = false;
  private readonly lastFailures = new Map<string, string>();

  constructor(
    database: Database,
    private readonly options: ProvisionerOptions,
    private readonly timing: Timing,
    cluster: Pick<Basis, "records" | "rolesOf">,
    barred: Barred,
  ) {
    const { resources, connectAdmin, audit, logger } = options;
    const child = logger.child({ db_service: database.metadata.name });
    this.admin = new AdminServer(database, connectAdmin, child);
    const basis: Basis = {
      ...cluster,
      key: serverKey(database),
      rules: () => importRulesFor(this.admin.database, resources.list("db_object_import_rule")),
      revokeStrays: (dbName, oid) => revokeStrays(this.admin, dbName, oid),
      servers: options.servers,
      timing,
    };
    this.sharedRoles = new SharedRoles(this.admin, basis);
    this.liveGrants = new LiveGrants(this.admin, this.sharedRoles, basis);
    this.allRoles = new AllRoles(this.admin, this.sharedRoles, basis);
    this.teardowns = new Teardowns(this.admin, audit, options.alert);
    this.sessions = new AccountSessions(this.admin, this.liveGrants, this.teardowns);
    this.reconciler = new Reconciler(this.admin, this.teardowns, timing.unusedRole, barred);
  }

  get needsReconciling(): boolean {
    const isDue = performance.now() - this.reconciledAt >= this.timing.reconcile;
    return !this.isReconciling && (isDue || this.sessions.hasLeftovers);
  }

  /** After a change to the resources. */
  followRules(): void {
    void this.liveGrants.followRules();
    void this.reporting(OTHER_ROLES, () => this.allRoles.followRules());
  }

  /** Looks after the live sessions. Never rejects. */
  async follow(): Promise<void> {
    void this.reporting(OTHER_ROLES, () => this.allRoles.followCatalog());
    if (this.isFollowing) return;
    this.isFollowing = true;
    await this.reporting("cannot renew the leases of live sessions", () =>
      this.admin.leases.renew(),
    );
    await this.sessions.followCatalog();
    this.isFollowing = false;
  }

  /**
   * `inTurn` keeps a great many servers from being dialled at once. A run that is under way may have
   * missed the reason for this one, so another follows it. Never rejects.
   */
  async reconcile(inTurn: (work: () => Promise<void>) => Promise<void>): Promise<void> {
    this.isAskedAgain = this.isReconciling;
    if (this.isReconciling) return;
    this.isReconciling = true;
    this.failures++;
    await this.reporting("cannot look for leftover accounts", () =>
      inTurn(async () => {
        this.sessions.hasLeftovers = false;
        const home = await this.options.store.get<HomeRecord>(HOMES, this.admin.service);
        if (home?.value.version === 1) this.admin.knownDbName = home.value.dbName;
        if (await this.reconciler.run()) this.failures = 0;
      }),
    );
    if (this.failures > 0 && this.failures <= QUICK_RETRIES) this.sessions.hasLeftovers = true;
    this.reconciledAt = performance.now();
    this.isReconciling = false;
    if (this.isAskedAgain) await this.reconcile(inTurn);
  }

  /** After a crash, the reconciler needs a database to connect to, and "postgres" may be closed. */
  async rememberHome(dbName: string): Promise<void> {
    if (this.isHomeSaved) return;
    this.isHomeSaved = true;
    this.admin.knownDbName = dbName;
    const value: HomeRecord = { version: 1, dbName };
    await this.reporting("cannot save the reconciler's database", () =>
      this.options.store.commit([{ collection: HOMES, key: this.admin.service, value }]),
    );
  }

  /** Logs a failure once, for as long as it stays the same. */
  private async reporting(message: string, work: () => Promise<void>): Promise<void> {
    try {
      await work();
      this.lastFailures.delete(message);
    } catch (error) {
      if (codeOf(error) === "shutting_down") return;
      if (this.lastFailures.get(message) !== messageOf(error)) {
        this.admin.logger.warn({ err: error }, message);
      }
      this.lastFailures.set(message, messageOf(error));
    }
  }
}
