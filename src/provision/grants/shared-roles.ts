import { createHash } from "node:crypto";
import { PosternError } from "../../common/errors.js";
import { Recent } from "../../common/recent.js";
import { Turns } from "../../common/turns.js";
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
import type { ObjectRules } from "../model/decide.js";
import type { ImportRules } from "../model/import-rules.js";
import { dispose, moveMembers, retire } from "./retire.js";
import { endStaleTransactions } from "./stale-transactions.js";
import { synchronize, type HeldRights, type SharedRole } from "./synchronize.js";

const MAX_REMEMBERED = 1000;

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
  const digest = createHash("sha256").update(JSON.stringify([service, dbName, canonical]));
  return { name: SHARED_PREFIX + digest.digest("hex").slice(0, 32), dbName, permissions };
}

/** Keeps the shared roles of one server up to date. */
export class SharedRoles {
  // Two sessions that grant on one table at once would only fail each other.
  private readonly databaseTurns = new Turns();
  private readonly known = new Recent<string, { grants: HeldRights; rules: string }>(
    MAX_REMEMBERED,
  );

  constructor(
    private readonly server: AdminServer,
    private readonly currentRules: () => ImportRules,
  ) {}

  /** Costs one query when nothing has changed. */
  update(role: SharedRole): Promise<HeldRights> {
    return this.inTurn(role, async () => {
      const grants = this.known.get(role.name)?.grants;
      if (grants?.validity && !this.isBehindRules(role)) {
        const { watch, fingerprint } = grants.validity;
        const current = await this.server.inDatabase(role.dbName, (connection) =>
          readFingerprint(connection, watch),
        );
        if (current === fingerprint) return grants;
      }
      return this.rebuild(role);
    });
  }

  /** Unless CONNECT could not be granted then, which may have been mended since. */
  lastKnown(role: SharedRole): HeldRights | undefined {
    const grants = this.known.get(role.name)?.grants;
    return grants?.skipped.some(({ target }) => target.type === "DATABASE") ? undefined : grants;
  }

  isBehindRules(role: SharedRole): boolean {
    return this.known.get(role.name)?.rules !== this.currentRules().signature;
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

  private async rebuild(role: SharedRole): Promise<HeldRights> {
    const rules = this.currentRules();
    this.known.delete(role.name);
    // First, so that no role is made for a database that is not there.
    await this.server.inDatabase(role.dbName, () => Promise.resolve());
    const state = await this.findOrCreate(role);
    // A database made from this one as its template has a copy of the grants.
    const reachesElsewhere = state.dbNames.some((each) => each !== null && each !== role.dbName);

    let grants = state.ownsObjects || reachesElsewhere ? undefined : await this.grant(role, rules);
    const narrowed = grants?.narrowed ?? [];
    if (grants === undefined || grants.holdsTooMuch)
      grants = await this.replace(role, state, rules);
    if (narrowed.length > 0) void endStaleTransactions(this.server, role, narrowed);
    this.known.set(role.name, { grants, rules: rules.signature });
    return grants;
  }

  private async replace(
    role: SharedRole,
    old: GrantRoleState,
    rules: ImportRules,
  ): Promise<HeldRights> {
    const retired = await retire(this.server, role.dbName, old);
    if (retired === undefined) throw new Overtaken("another proxy retired the shared role");
    this.server.logger.warn(
      { db_name: role.dbName, role: role.name, retired },
      "replacing a shared role that owns an object or holds a right that cannot be revoked",
    );
    try {
      await this.findOrCreate(role);
      try {
        return await retryingRaces(() => this.grant(role, rules));
      } finally {
        await moveMembers(this.server, role.dbName, retired, role.name);
      }
    } finally {
      await dispose(this.server, role.dbName, retired);
    }
  }

  private grant(role: SharedRole, rules: ImportRules): Promise<HeldRights> {
    return this.server.inDatabase(role.dbName, (connection) =>
      synchronize(this.server, connection, role, rules),
    );
  }

  private findOrCreate({ name, dbName }: SharedRole): Promise<GrantRoleState> {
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
      await lockRole(connection, name, { used: state.now.toISOString() });
      return state;
    });
  }
}
