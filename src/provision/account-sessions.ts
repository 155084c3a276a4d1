import { setTimeout as sleep } from "node:timers/promises";
import type { SessionRecorder } from "../audit/session-recorder.js";
import { codeOf } from "../common/errors.js";
import type { Grant } from "../policy/authorize.js";
import type { Provisioning } from "../policy/reach.js";
import {
  activateAccount,
  Unprepared,
  type Activated,
  type Activation,
  type Survey,
} from "./accounts/activate.js";
import { loginRolesOn } from "./accounts/cloud.js";
import { derivePassword } from "./accounts/password.js";
import { prepareAccount } from "./accounts/prepare.js";
import type { KnownAccount } from "./accounts/settle.js";
import type { Teardowns } from "./accounts/teardowns.js";
import { explainFailure, Outdated } from "./admin/failures.js";
import type { Lease } from "./admin/leases.js";
import { quoteName } from "./admin/roles.js";
import type { AdminServer } from "./admin/server.js";
import type { LiveGrants, SessionControl } from "./grants/live-grants.js";
import { sharedRoleFor } from "./grants/shared-roles.js";
import type { HeldRights, SharedRole } from "./grants/synchronize.js";

// A connection with other rights may be just closing, and a shared role just being replaced.
const MAX_ATTEMPTS = 6;
const PAUSE = 50;
/** Another proxy may enable and disable the account between a look at it and its lock. */
const MAX_PREPARATIONS = 20;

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
  /** The account had no other session when this one began. */
  isFirst?: boolean;
  stopFollowing?: () => void;
  known?: KnownAccount;
}

/** This proxy's provisioned sessions on one server, from activation to teardown. */
export class AccountSessions {
  /** Set when a teardown has failed, so that the reconciler comes early. */
  hasLeftovers = false;

  constructor(
    private readonly server: AdminServer,
    private readonly liveGrants: LiveGrants,
    private readonly teardowns: Teardowns,
  ) {}

  async open(
    grant: Grant,
    provisioning: Provisioning,
    recorder: SessionRecorder,
    control: SessionControl,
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
        personId: grant.access.personId,
        account: grant.dbUser,
        dbName: grant.dbName,
        dbRoles: [...new Set([...provisioning.dbRoles, ...loginRolesOn(this.server.database)])],
        dropsAfterwards: provisioning.mode === "best_effort_drop",
        verifier: secret?.verifier,
      });
      if (role && grants) {
        const holder = { account: grant.dbUser, role, recorder, control };
        session.stopFollowing = await this.liveGrants.add(holder, grants, session.isFirst === true);
      }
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

  /** Brings changes in the database itself to the live sessions. Never rejects. */
  async followCatalog(): Promise<void> {
    await Promise.all(this.liveGrants.roles.map((role) => this.inspect(role)));
    await this.liveGrants.followCatalog();
  }

  private async activate(
    session: AccountSession,
    activation: Activation,
  ): Promise<HeldRights | undefined> {
    const { role } = session;
    const { sharedRoles, twins } = this.liveGrants;
    let equals: string[] = [];
    for (let attempt = 1; ; attempt++) {
      // A role that is known can be joined while its grants are checked: the login waits for both.
      const known = role && attempt === 1 ? sharedRoles.lastKnown(role) : undefined;
      const updating = Promise.resolve(role && sharedRoles.update(role));
      const enabling = this.server.leases
        .prepare(activation.dbName)
        .then(async () => this.enable(session, activation, equals, known ?? (await updating)));
      await Promise.allSettled([updating, enabling]);
      const grants = await updating;
      try {
        await enabling;
        return grants;
      } catch (error) {
        const mayPass = error instanceof Outdated || codeOf(error) === "conflict";
        if (!mayPass || attempt === MAX_ATTEMPTS) throw error;
        await sleep(PAUSE * (attempt - 1));
        if (role && codeOf(error) === "conflict")
          equals = await twins.equalTo(activation.account, role);
      }
    }
  }

  private async enable(
    session: AccountSession,
    activation: Activation,
    equals: readonly string[],
    grants?: HeldRights,
  ): Promise<void> {
    const { server } = this;
    const { account, dbName } = activation;
    const shared = session.role && grants && { ...session.role, grants, equals };
    const activate = (survey?: Survey): Promise<Activated> =>
      server.withRoles(dbName, async (connection) => {
        if (session.lease) await server.leases.drop(session.lease);
        const wanted = { ...activation, shared, survey };
        return activateAccount(server, connection, wanted, async (claims) => {
          session.lease = await server.leases.take(dbName, claims);
        });
      });
    const { wasEnabled, revoked, ...known } = await server.accountTurns.run(account, async () => {
      let survey: Survey | undefined;
      for (let attempt = 1; ; attempt++) {
        try {
          return await activate(survey);
        } catch (error) {
          if (!(error instanceof Unprepared) || attempt === MAX_PREPARATIONS) throw error;
          survey = await prepareAccount(server, this.teardowns, activation, session.recorder);
        }
      }
    });
    session.known = known;
    session.isFirst = wasEnabled;
    if (revoked.length > 0) {
      session.recorder.event({ event: "db.session.user.revoke", username: account, revoked });
    }
    if (!wasEnabled) return;
    this.teardowns.noteEnabled(account);
    recordCreation(session);
  }

  private async close(session: AccountSession): Promise<void> {
    const { server } = this;
    const { dbUser: account, dbName: home } = session.grant;
    session.stopFollowing?.();
    const { faults } = await server.accountTurns.run(account, async () => {
      if (session.lease) await server.leases.drop(session.lease);
      return this.teardowns.run({ account, home, known: session.known }, session.recorder);
    });
    if (faults.length > 0) this.hasLeftovers = true;
    if (session.role) await this.inspect(session.role);
  }

  private inspect(role: SharedRole): Promise<void> {
    return this.liveGrants.sharedRoles.inspect(role).catch((error: unknown) => {
      this.hasLeftovers = true;
      this.server.logger.warn({ err: error, role: role.name }, "cannot inspect a shared role");
    });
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
