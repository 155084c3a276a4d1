import { createHash } from "node:crypto";
import { PosternError } from "../../common/errors.js";
import { Recent } from "../../common/recent.js";
import { Turns } from "../../common/turns.js";
import type { Servers } from "../../store/servers.js";
import { Overtaken, retryingRaces } from "../admin/failures.js";
import {
  createRole,
  lacksAdminOption,
  lockRole,
  quoteName,
  readNote,
  SHARED_PREFIX,
} from "../admin/roles.js";
import type { AdminServer } from "../admin/server.js";
import { readFingerprint } from "../catalog/fingerprint.js";
import { readGrantRole, type GrantRoleState } from "../catalog/grant-roles.js";
import { readHoldings } from "../catalog/holdings.js";
import { keyOf } from "../model/catalog.js";
import type { ObjectRules } from "../model/decide.js";
import type { ImportRules } from "../model/import-rules.js";
import { beyond, rightSetOf, type Target } from "../model/right-set.js";
import { changesBetween } from "../model/rights.js";
import type { Timing } from "../options.js";
import { applyChanges } from "./apply.js";
import { dispose, moveMembers, retire } from "./retire.js";
import type { RoleRecords } from "./role-records.js";
import { awaitStaleTransactions, endOverdue } from "./stale-transactions.js";
import { CALCULATION, synchronize, type HeldRights, type SharedRole } from "./synchronize.js";

const MAX_REMEMBERED = 1000;

/** What the work on one database resource's shared roles rests on. */
export interface Basis {
  /** Its `serverKey`. */
  readonly key: string;
  readonly rules: () => ImportRules;
  readonly servers: Servers;
  readonly records: RoleRecords;
  readonly timing: Timing;
  /** Takes what the admin user's own REVOKE does not reach. False if there was none. */
  readonly revokeStrays: (dbName: string, roleOid: number) => Promise<boolean>;
  /** Those of another resource, by its key. */
  readonly rolesOf: (key: string) => SharedRoles | undefined;
}

/** Everyone with equal `db_permissions` in a database shares a role. With none, there is no role. */
export function sharedRoleFor(
  service: string,
  dbName: string,
  permissions: ObjectRules,
): SharedRole | undefined {
  if (permissions.allow.length === 0) return undefined;
  const canonical = [permissions.allow, permissions.deny].map((rules) =>
    rules
      .map((rule) =>
        JSON.stringify([Object.entries(rule.match).sort(), rule.permissions.toSorted()]),
      )
      .sort(),
  );
  const nameFor = (...parts: unknown[]): string =>
    SHARED_PREFIX + createHash("sha256").update(JSON.stringify(parts)).digest("hex").slice(0, 32);
  return {
    name: nameFor(service, dbName, canonical, CALCULATION),
    formerName: nameFor(service, dbName, canonical),
    dbName,
    permissions,
  };
}

/** Keeps the shared roles of one server up to date. */
export class SharedRoles {
  /** Hears of each fresh look at a role, in their order. */
  onUpdate?: (role: SharedRole, grants: HeldRights) => void;
  // Two sessions that grant on one table at once would only fail each other.
  private readonly databaseTurns = new Turns();
  private readonly known = new Recent<string, HeldRights>(MAX_REMEMBERED);

  constructor(
    private readonly server: AdminServer,
    private readonly basis: Basis,
  ) {}

  /** Costs one query when nothing has changed. A role that is not in use still comes to its end. */
  update(role: SharedRole, { isInUse = true } = {}): Promise<HeldRights> {
    return this.inTurn(role, async () => {
      const grants = this.known.get(role.name);
      // The fingerprint watches only the columns that the rules known here look at.
      if (grants?.validity && !this.isBehindRules(role) && this.basis.servers.isCurrent) {
        const { watch, fingerprint } = grants.validity;
        const current = await this.server.inDatabase(role.dbName, (connection) =>
          readFingerprint(connection, watch),
        );
        if (current === fingerprint) return grants;
      }
      return this.rebuild(role, isInUse);
    });
  }

  /** Unless CONNECT could not be granted then, which may have been mended since. */
  lastKnown(role: SharedRole): HeldRights | undefined {
    const grants = this.known.get(role.name);
    return grants?.skipped.some(({ target }) => target.type === "DATABASE") ? undefined : grants;
  }

  isBehindRules(role: SharedRole): boolean {
    return this.known.get(role.name)?.rules !== this.basis.rules().signature;
  }

  /** Takes from release 0.1.0's role for the same permissions what this one does not hold. */
  trimFormer(role: SharedRole, formerOid: number, ownOid: number): Promise<void> {
    const { server } = this;
    return this.inTurn(role, () =>
      server.inDatabase(role.dbName, async (connection) => {
        const held = await readHoldings(connection, formerOid);
        const own = await readHoldings(connection, ownOid);
        const lost = beyond(rightSetOf(held), rightSetOf(own));
        const keys = new Set(lost.map(keyOf));
        const changes = changesBetween(held, own).filter(({ target }) => keys.has(keyOf(target)));
        await applyChanges(connection, role.formerName, changes);
        this.endOverdue({ ...role, name: role.formerName }, lost);
      }),
    );
  }

  /** Replaces the role if a member has made it the owner of something. */
  async inspect(role: SharedRole): Promise<void> {
    const state = await this.server.withRoles(role.dbName, async (connection) =>
      connection.hasMembershipOptions ? undefined : readGrantRole(connection, role.name),
    );
    if (state?.ownsObjects) await this.inTurn(role, () => this.rebuild(role));
  }

  private inTurn<T>({ dbName }: SharedRole, work: () => Promise<T>): Promise<T> {
    return this.databaseTurns.run(dbName, () => retryingRaces(work));
  }

  private async rebuild(role: SharedRole, isInUse = true): Promise<HeldRights> {
    const last = this.known.get(role.name);
    this.known.delete(role.name);
    // First, so that no role is made for a database that is not there.
    await this.server.inDatabase(role.dbName, () => Promise.resolve());
    const state = await this.findOrCreate(role, isInUse);
    // A database made from this one as its template has a copy of the grants.
    const reachesElsewhere = state.dbNames.some((each) => each !== null && each !== role.dbName);
    const isSpoilt = state.ownsObjects || state.inherits || reachesElsewhere;

    if (state.hasDefaults) await this.basis.revokeStrays(role.dbName, state.oid);
    let grants = isSpoilt ? undefined : await this.grant(role, last);
    const narrowed = grants?.narrowed ?? [];
    if (grants?.holdsTooMuch && (await this.basis.revokeStrays(role.dbName, state.oid))) {
      grants = await this.grant(role, grants);
    }
    if (grants === undefined || grants.holdsTooMuch) grants = await this.replace(role, state);
    this.endOverdue(role, narrowed);
    this.known.set(role.name, grants);
    this.onUpdate?.(role, grants);
    return grants;
  }

  private endOverdue(role: SharedRole, lost: readonly Target[]): void {
    const { server, basis } = this;
    const stale = awaitStaleTransactions(server, role, lost, basis.timing.overdue);
    void endOverdue(server, role.dbName, stale);
  }

  private async replace(role: SharedRole, old: GrantRoleState): Promise<HeldRights> {
    const retired = await retire(this.server, role.dbName, old);
    if (retired === undefined) throw new Overtaken("another proxy retired the shared role");
    this.server.logger.warn(
      { db_name: role.dbName, role: role.name, retired },
      "replacing a shared role that owns an object, has joined a role or holds a right that cannot be revoked",
    );
    try {
      await this.findOrCreate(role, true);
      try {
        return await retryingRaces(() => this.grant(role));
      } finally {
        await moveMembers(this.server, role.dbName, retired, role.name);
      }
    } finally {
      await dispose(this.server, role.dbName, retired, this.basis.timing.overdue);
    }
  }

  private grant(role: SharedRole, last?: HeldRights): Promise<HeldRights> {
    const { server } = this;
    const { key, rules, servers, records } = this.basis;
    const confirm = async (oid: number): Promise<boolean> => {
      if (!(await servers.confirm())) return false;
      try {
        // A rule that came before the record was there has passed the role by on other servers.
        return !(await records.add({ server: key, oid, role })) || (await servers.confirm());
      } catch (error) {
        server.logger.warn({ err: error, role: role.name }, "cannot store a shared role's record");
        return !servers.isShared;
      }
    };
    const authority = { rules, confirm, isCurrent: () => servers.isCurrent };
    return server.inDatabase(role.dbName, (connection) =>
      synchronize(server, connection, role, authority, last),
    );
  }

  private findOrCreate({ name, dbName }: SharedRole, isInUse: boolean): Promise<GrantRoleState> {
    return this.server.withRoles(dbName, async (connection) => {
      let state = await readGrantRole(connection, name);
      if (state === undefined) {
        await createRole(connection, name);
        state = await readGrantRole(connection, name);
        if (state === undefined) throw new Overtaken("the new shared role is gone");
      } else if (state.canLogin || readNote(state.comment) === undefined) {
        throw new PosternError(
          "provisioning_failed",
          `the role ${quoteName(name)} exists, and is not as postern made it`,
          "Ask an administrator to rename it. postern then makes a new one.",
        );
      }
      if (!state.isManageable) throw lacksAdminOption(connection, name);
      if (isInUse || state.comment === null)
        await lockRole(connection, name, { used: state.now.toISOString() });
      return state;
    });
  }
}
