import { setTimeout as sleep } from "node:timers/promises";
import type { SessionRecorder } from "../audit/session-recorder.js";
import { codeOf } from "../common/errors.js";
import type { Grant } from "../policy/authorize.js";
import type { Provisioning } from "../policy/reach.js";
import { activateAccount, type Activation } from "./accounts/activate.js";
import { loginRolesOn } from "./accounts/cloud.js";
import { derivePassword } from "./accounts/password.js";
import { recordSettlement, settleAccount } from "./accounts/settle.js";
import { explainFailure, Outdated } from "./admin/failures.js";
import type { Lease } from "./admin/leases.js";
import { quoteName } from "./admin/roles.js";
import type { AdminServer } from "./admin/server.js";
import { sharedRoleFor, type SharedRoles } from "./grants/shared-roles.js";
import type { HeldRights, SharedRole } from "./grants/synchronize.js";

// A connection with other rights may be just closing, and a shared role just being replaced.
const MAX_ATTEMPTS = 6;
const PAUSE = 50;

/** A person's database account, held open for one session. */
export interface Account {
  /** On a password-only server. */
  readonly password?: string;
  readonly notices: readonly string[];
  /** Call once, after the upstream has closed or failed to open. Never rejects. */
  release(): Promise<void>;
}

interface AccountSession {
  readonly grant: Grant;
  readonly recorder: SessionRecorder;
  readonly role?: SharedRole;
  lease?: Lease;
  /** The digest of the grants that its last event told of. */
  recorded?: string;
}

/** This proxy's provisioned sessions on one server, from activation to teardown. */
export class AccountSessions {
  /** Set when a teardown has failed, so that the reconciler comes early. */
  hasLeftovers = false;
  private readonly live = new Set<AccountSession>();

  constructor(
    private readonly server: AdminServer,
    private readonly sharedRoles: SharedRoles,
  ) {}

  async open(
    grant: Grant,
    provisioning: Provisioning,
    recorder: SessionRecorder,
  ): Promise<Account> {
    const { service, adminName, adminPassword } = this.server;
    const role = sharedRoleFor(service, grant.dbName, provisioning.permissions);
    const session: AccountSession = { grant, recorder, role };
    try {
      const secret =
        adminPassword === undefined
          ? undefined
          : await derivePassword({ name: adminName, password: adminPassword }, grant.dbUser);
      const grants = await this.activate(session, {
        user: grant.access.identity.user,
        account: grant.dbUser,
        dbName: grant.dbName,
        dbRoles: [...new Set([...provisioning.dbRoles, ...loginRolesOn(this.server.database)])],
        dropsAfterwards: provisioning.mode === "best_effort_drop",
        verifier: secret?.verifier,
      });
      this.live.add(session);
      if (role && grants) this.record(role, grants);
      // A rule may have changed before this session was there to be updated.
      if (role && this.sharedRoles.isBehindRules(role)) void this.update(role);
      const notices = grants?.notices ?? [];
      return { password: secret?.password, notices, release: () => this.close(session) };
    } catch (error) {
      const action = `set up the account ${quoteName(grant.dbUser)}`;
      const failure = explainFailure(error, action, service);
      recordCreation(session, failure.message);
      // The commit may have gone through, and another proxy may have left its teardown to us.
      if (session.lease) await this.close(session);
      throw failure;
    }
  }

  /** Brings changed import rules to the live sessions. */
  async followRules(): Promise<void> {
    const behind = this.liveRoles().filter((role) => this.sharedRoles.isBehindRules(role));
    await Promise.all(behind.map((role) => this.update(role)));
  }

  /** Brings changes in the database itself to the live sessions. */
  async followCatalog(): Promise<void> {
    await Promise.all(
      this.liveRoles().map((role) => this.inspect(role).then(() => this.update(role))),
    );
  }

  private async activate(
    session: AccountSession,
    activation: Activation,
  ): Promise<HeldRights | undefined> {
    const { role } = session;
    for (let attempt = 1; ; attempt++) {
      // A role that is known can be joined while its grants are checked: the login waits for both.
      const known = role && attempt === 1 ? this.sharedRoles.lastKnown(role) : undefined;
      const updating = Promise.resolve(role && this.sharedRoles.update(role));
      const enabling = this.server.leases
        .prepare(activation.dbName)
        .then(async () => this.enable(session, activation, known ?? (await updating)));
      await Promise.allSettled([updating, enabling]);
      const grants = await updating;
      try {
        await enabling;
        return grants;
      } catch (error) {
        const mayPass = error instanceof Outdated || codeOf(error) === "conflict";
        if (!mayPass || attempt === MAX_ATTEMPTS) throw error;
        await sleep(PAUSE * (attempt - 1));
      }
    }
  }

  private async enable(
    session: AccountSession,
    activation: Activation,
    grants?: HeldRights,
  ): Promise<void> {
    const { server } = this;
    const { account, dbName } = activation;
    const shared = session.role && grants && { name: session.role.name, grants };
    const wasEnabled = await server.accountTurns.run(account, () =>
      server.withRoles(dbName, async (connection) => {
        if (session.lease) await server.leases.drop(session.lease);
        return activateAccount(server, connection, { ...activation, shared }, async (claims) => {
          session.lease = await server.leases.take(dbName, claims);
        });
      }),
    );
    if (wasEnabled) recordCreation(session);
  }

  private async close(session: AccountSession): Promise<void> {
    const { server } = this;
    const { dbUser, dbName } = session.grant;
    this.live.delete(session);
    const settlement = await server.accountTurns.run(dbUser, async () => {
      if (session.lease) await server.leases.drop(session.lease);
      return settleAccount(server, dbUser, dbName);
    });
    recordSettlement(session.recorder, dbUser, settlement);
    if (settlement.faults.length > 0) {
      this.hasLeftovers = true;
      server.logger.warn(
        { account: dbUser, faults: settlement.faults },
        "teardown will be retried",
      );
    }
    if (session.role) await this.inspect(session.role);
  }

  private liveRoles(): SharedRole[] {
    const roles = [...this.live].flatMap(({ role }) => role ?? []);
    return [...new Map(roles.map((role) => [role.name, role])).values()];
  }

  private async update(role: SharedRole): Promise<void> {
    try {
      this.record(role, await this.sharedRoles.update(role));
    } catch (error) {
      this.server.logger.warn({ err: error, db_name: role.dbName }, "cannot update live grants");
    }
  }

  private inspect(role: SharedRole): Promise<void> {
    return this.sharedRoles.inspect(role).catch((error: unknown) => {
      this.hasLeftovers = true;
      this.server.logger.warn({ err: error, role: role.name }, "cannot inspect a shared role");
    });
  }

  private record(role: SharedRole, { digest, summary }: HeldRights): void {
    for (const session of this.live) {
      if (session.role?.name !== role.name || session.recorded === digest) continue;
      session.recorded = digest;
      session.recorder.event({ event: "db.session.permissions.update", ...summary });
    }
  }
}

function recordCreation({ grant, recorder }: AccountSession, error?: string): void {
  recorder.event({
    event: "db.session.user.create",
    username: grant.dbUser,
    roles: grant.provisioning?.dbRoles ?? [],
    success: error === undefined,
    error,
  });
}
