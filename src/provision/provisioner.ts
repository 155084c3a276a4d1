import { setTimeout as sleep } from "node:timers/promises";
import { changeResources } from "../audit/resource-changes.js";
import type { SessionRecorder } from "../audit/session-recorder.js";
import { SECOND } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import { Turns } from "../common/turns.js";
import type { Grant } from "../policy/authorize.js";
import type { Database } from "../resources/kinds.js";
import { DEFAULT_IMPORT_RULE } from "../resources/kinds/import-rule.js";
import type { Account } from "./account-sessions.js";
import { Barred } from "./accounts/barred.js";
import { OtherAddresses } from "./accounts/other-addresses.js";
import { requireSharedAccount } from "./accounts/shared-account.js";
import { shuttingDown } from "./admin/failures.js";
import type { AdminServer } from "./admin/server.js";
import type { SessionControl } from "./grants/live-grants.js";
import { RoleRecords } from "./grants/role-records.js";
import { DEFAULT_TIMING, type ProvisionerOptions, type Timing } from "./options.js";
import { ProvisionedServer, serverKey } from "./provisioned-server.js";

const MAX_RECONCILING = 8;
/** What is not torn down by then is left to the next start. */
const STOP_TIME = 10 * SECOND;

/** Makes database accounts and their grants for as long as someone is connected. */
export class Provisioner {
  private readonly timing: Timing;
  private readonly servers = new Map<string, ProvisionedServer>();
  private readonly reconciling = new Turns(MAX_RECONCILING);
  private readonly teardowns = new Set<Promise<void>>();
  private readonly otherAddresses: OtherAddresses;
  private readonly records: RoleRecords;
  private readonly barred: Barred;
  private stopWatching: (() => void)[] = [];
  private timer?: NodeJS.Timeout;
  private isStopped = false;

  constructor(private readonly options: ProvisionerOptions) {
    this.timing = { ...DEFAULT_TIMING, ...options.timing };
    this.otherAddresses = new OtherAddresses(options.connectAdmin);
    this.records = new RoleRecords(options.store);
    this.barred = new Barred(options.resources, options.servers);
  }

  /** How many accounts keep something that teardown could not take back. */
  get failedTeardowns(): number {
    return [...this.servers.values()].flatMap((server) => server.teardowns.failed).length;
  }

  /** Stores the default import rule if there is none, and starts the reconciler. */
  async start(): Promise<void> {
    const { resources, servers } = this.options;
    if (resources.list("db_object_import_rule").length === 0) await this.storeDefaultRule();
    this.stopWatching = [
      resources.onChange(() => {
        this.followResources();
        for (const server of this.servers.values()) server.followRules();
        void this.coverForAbsent();
      }),
      servers.onChange(() => void this.coverForAbsent()),
    ];
    await this.barred.refresh();
    this.timer = setInterval(() => this.tick(), this.timing.follow);
    this.tick();
  }

  async stop(): Promise<void> {
    this.isStopped = true;
    for (const stop of this.stopWatching) stop();
    clearInterval(this.timer);
    await Promise.race([Promise.all(this.teardowns), sleep(STOP_TIME, undefined, { ref: false })]);
    await Promise.all([...this.servers.values()].map((server) => server.admin.close()));
  }

  /** For a grant with provisioning. The account can log in until it is released. */
  activate(grant: Grant, recorder: SessionRecorder, control: SessionControl): Promise<Account> {
    return this.using(grant.database, async (server) => {
      if (grant.provisioning === undefined) throw new Error("the grant provisions nothing");
      const account = await server.sessions.open(grant, grant.provisioning, recorder, control);
      server.users++;
      void server.rememberHome(grant.dbName);
      const release = async (): Promise<void> => {
        const teardown = account.release();
        this.teardowns.add(teardown);
        await teardown;
        this.teardowns.delete(teardown);
        server.users--;
      };
      return { ...account, release };
    });
  }

  /**
   * For a grant without provisioning: refuses if its account is someone's provisioned one.
   * False if the server refused the login in which it was to be asked.
   */
  async checkShared(grant: Grant): Promise<boolean> {
    if (grant.database.spec.admin_user?.name) {
      await this.using(grant.database, (server) => requireSharedAccount(server.admin, grant));
    }
    return grant.doubts === undefined || this.otherAddresses.clear(grant, grant.doubts);
  }

  /** The admin user's way into a database, with no Grant: the caller has checked the API's rules. */
  asAdmin<T>(database: Database, work: (server: AdminServer) => Promise<T>): Promise<T> {
    return this.using(database, (server) => work(server.admin));
  }

  private async storeDefaultRule(): Promise<void> {
    const { resources, outbox } = this.options;
    const actor = { user: "postern", user_kind: 3 };
    const edit = { put: [DEFAULT_IMPORT_RULE], replace: true };
    await outbox.transact((transaction) => changeResources(transaction, resources, actor, edit));
  }

  private async using<T>(
    database: Database,
    work: (server: ProvisionedServer) => Promise<T>,
  ): Promise<T> {
    if (this.isStopped) throw shuttingDown();
    const { name } = database.metadata;
    if (!database.spec.admin_user?.name) {
      throw new PosternError(
        "invalid_input",
        `the database ${JSON.stringify(name)} has no admin user`,
        `Set spec.admin_user.name with \`postern edit db/${name}\`.`,
      );
    }
    const server = this.serverFor(database);
    server.users++;
    try {
      return await work(server);
    } finally {
      server.users--;
    }
  }

  private serverFor(database: Database): ProvisionedServer {
    const key = serverKey(database);
    const server =
      this.servers.get(key) ??
      new ProvisionedServer(
        database,
        this.options,
        this.timing,
        {
          records: this.records,
          rolesOf: (other) => this.servers.get(other)?.sharedRoles,
        },
        this.barred,
      );
    this.servers.set(key, server);
    return server;
  }

  /** Returns the servers whose resource still exists. */
  private followResources(): Set<ProvisionedServer> {
    const current = new Set<ProvisionedServer>();
    for (const database of this.options.resources.list("db")) {
      if (!database.spec.admin_user?.name) continue;
      const server = this.serverFor(database);
      server.admin.database = database;
      current.add(server);
    }
    return current;
  }

  private tick(): void {
    const current = this.followResources();
    for (const [key, server] of this.servers) {
      if (!current.has(server) && server.users === 0 && !server.sessions.hasLeftovers) {
        this.servers.delete(key);
        void server.admin.close();
        continue;
      }
      void server.follow();
      if (server.needsReconciling) this.reconcile(server);
    }
  }

  /** A server that has dropped out tears nothing down, or does not know that it should. */
  private async coverForAbsent(): Promise<void> {
    if (!(await this.barred.refresh()) || this.isStopped) return;
    for (const server of this.servers.values()) this.reconcile(server);
  }

  private reconcile(server: ProvisionedServer): void {
    void server.reconcile((work) => this.reconciling.run("", work));
  }
}
