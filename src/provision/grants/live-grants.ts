import type { SessionRecorder } from "../../audit/session-recorder.js";
import { coalescing } from "../../common/coalescing.js";
import { PosternError } from "../../common/errors.js";
import { groupBy } from "../../common/group-by.js";
import { quoteName } from "../admin/roles.js";
import type { AdminServer } from "../admin/server.js";
import { beyond, type RightSet } from "../model/right-set.js";
import { standingOfRetired } from "./retire.js";
import type { Basis, SharedRoles } from "./shared-roles.js";
import { awaitStaleTransactions, readBackends } from "./stale-transactions.js";
import type { HeldRights, SharedRole } from "./synchronize.js";
import { Twins, type Joined } from "./twins.js";

/** The proxy's end of a session. */
export interface SessionControl {
  /** Undefined before it has a backend. Where a pooler hides the real one, this is made up. */
  backendPid(): number | undefined;
  /** Tells the client why. */
  end(reason: PosternError): void;
}

/** A live session with `db_permissions`. */
export interface Holder {
  readonly account: string;
  readonly role: SharedRole;
  readonly recorder: SessionRecorder;
  readonly control: SessionControl;
}

interface Followed extends Holder {
  /** What its last event told of. */
  grants: HeldRights;
  /** The ids of the roles that it had before they were replaced, until they hold nothing. */
  readonly replaced: Set<number>;
  /** The first release's role has been narrowed to these grants once. */
  hasTrimmed: boolean;
}

/** Brings changes to this proxy's live sessions on one server, whichever proxy made them. */
export class LiveGrants {
  readonly twins: Twins;
  private readonly live = new Set<Followed>();
  private readonly checkAll = coalescing(() => this.check([...this.live]));

  constructor(
    private readonly server: AdminServer,
    readonly sharedRoles: SharedRoles,
    private readonly basis: Basis,
  ) {
    this.twins = new Twins(server, sharedRoles, basis);
    sharedRoles.onUpdate = (role, grants) => this.takeIn(role, grants);
  }

  /** The result takes it off again. Never rejects. */
  async add(holder: Holder, grants: HeldRights, isAlone: boolean): Promise<() => void> {
    const { role } = holder;
    const session = { ...holder, grants, replaced: new Set<number>(), hasTrimmed: false };
    this.live.add(session);
    record(session);
    // The role or a rule may have changed before this session was there to be updated.
    const latest = this.sharedRoles.lastKnown(role);
    if (latest) this.takeIn(role, latest);
    if (this.sharedRoles.isBehindRules(role)) void this.update(role);
    if (!isAlone) await this.check([session]);
    return () => void this.live.delete(session);
  }

  get roles(): SharedRole[] {
    return [...new Map([...this.live].map(({ role }) => [role.name, role])).values()];
  }

  /** Brings changed import rules to the live sessions. Never rejects. */
  async followRules(): Promise<void> {
    const behind = this.roles.filter((role) => this.sharedRoles.isBehindRules(role));
    await Promise.all(behind.map((role) => this.update(role)));
    await this.checkAll();
  }

  /** Brings changes in the database itself to the live sessions. Never rejects. */
  async followCatalog(): Promise<void> {
    await Promise.all(this.roles.map((role) => this.update(role)));
    await this.checkAll();
  }

  private async update(role: SharedRole): Promise<void> {
    await this.sharedRoles.update(role).catch((error: unknown) => {
      this.server.logger.warn({ err: error, db_name: role.dbName }, "cannot update live grants");
    });
  }

  private takeIn(role: SharedRole, grants: HeldRights): void {
    const sessions = [...this.live].filter((each) => each.role.name === role.name);
    for (const [before, group] of groupBy(sessions, (each) => each.grants.held)) {
      const hasChanged = before !== grants.held;
      for (const session of group) {
        const { roleOid } = session.grants;
        if (roleOid !== grants.roleOid) session.replaced.add(roleOid);
        session.grants = grants;
        if (!hasChanged) continue;
        session.hasTrimmed = false;
        record(session);
      }
      if (!hasChanged) continue;
      this.endStale(role, group, before, grants.held).catch((error: unknown) => {
        this.server.logger.warn({ err: error }, "cannot look for transactions on revoked rights");
      });
    }
  }

  private async endStale(
    role: SharedRole,
    sessions: readonly Followed[],
    before: RightSet,
    after: RightSet,
  ): Promise<void> {
    const { server, basis } = this;
    const time = basis.timing.staleTransaction;
    const stale = await awaitStaleTransactions(server, role, beyond(before, after), time);
    if (stale.length === 0) return;
    const pids = [...stale, ...sessions.flatMap(({ control }) => control.backendPid() ?? [])];
    const backends = await server.withRoles(role.dbName, (each) => readBackends(each, pids));
    for (const session of sessions) {
      const pid = session.control.backendPid();
      const ofAccount = backends.filter(({ account }) => account === session.account);
      const own = ofAccount.filter((each) => each.pid === pid);
      // If its pid is made up, it may be any of the account's.
      const possible = pid === undefined || own.length > 0 ? own : ofAccount;
      if (!possible.some((each) => stale.includes(each.pid))) continue;
      this.end(
        session,
        "a permission was taken away, and your open transaction could still use it",
        "The transaction is rolled back. Connect again.",
      );
    }
  }

  /** Ends those that could use more than their own role holds. Never rejects. */
  private async check(sessions: readonly Followed[]): Promise<void> {
    const warn = (error: unknown): void =>
      this.server.logger.warn({ err: error }, "cannot check the roles of a live account");
    const home = sessions[0]?.role.dbName;
    if (home === undefined) return;
    const accounts = [...new Set(sessions.map(({ account }) => account))];
    const all = (await this.twins.joinedBy(accounts, home).catch(warn)) ?? [];
    const joined = groupBy(all, ({ account }) => account);
    for (const session of sessions) {
      await this.checkReplaced(session).catch(warn);
      await this.checkTwins(session, joined.get(session.account) ?? []).catch(warn);
    }
  }

  private async checkReplaced(session: Followed): Promise<void> {
    for (const oid of session.replaced) {
      const standing = await standingOfRetired(this.server, session.role.dbName, oid);
      if (standing !== "in handover") session.replaced.delete(oid);
      if (standing !== "in reach") continue;
      this.end(
        session,
        "a permission was taken away, and a lock in the database keeps it from being revoked",
        "Connect again.",
      );
    }
  }

  private async checkTwins(session: Followed, joined: readonly Joined[]): Promise<void> {
    const { role } = session;
    const findWider = async (among: readonly Joined[]): Promise<Joined[]> =>
      (await this.twins.compare(role, among)).filter(({ isWider }) => isWider);
    if ((await findWider(joined)).length === 0) return;

    // A rule or a table may have changed between the looks at the two, or the other session ended.
    const isCurrent = await this.basis.servers.confirm();
    let wider = await findWider(await this.twins.joinedBy([session.account], role.dbName));
    const former = wider.find(({ name }) => name === role.formerName);
    // It may lag, or be kept up by no one. If it is widened again, its server is at odds with this one.
    if (former && isCurrent && session.grants.coversFormer && !session.hasTrimmed) {
      await this.sharedRoles.trimFormer(role, former.oid, session.grants.roleOid);
      session.hasTrimmed = true;
      wider = await findWider(wider);
    }
    if (wider.length === 0) return;
    this.end(
      session,
      `another of your connections to the database ${quoteName(role.dbName)} now has different db_permissions`,
      "Simultaneous connections share one account. Close the others, and connect again.",
    );
  }

  private end(session: Followed, cause: string, hint: string): void {
    if (this.live.has(session)) session.control.end(new PosternError("session_ended", cause, hint));
  }
}

function record({ recorder, grants }: Followed): void {
  recorder.event({ event: "db.session.permissions.update", ...grants.summary });
}
