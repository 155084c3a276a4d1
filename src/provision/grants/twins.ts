// An account holds what all its shared roles do. It has several in one database when its person
// comes through two database resources, or through servers of two releases.
import { retryingRaces } from "../admin/failures.js";
import { SHARED_PREFIX } from "../admin/roles.js";
import type { AdminServer } from "../admin/server.js";
import { readHoldings } from "../catalog/holdings.js";
import { beyond, rightSetOf, type RightSet } from "../model/right-set.js";
import type { Basis, SharedRoles } from "./shared-roles.js";
import type { SharedRole } from "./synchronize.js";

export interface Joined {
  readonly account: string;
  readonly name: string;
  readonly oid: number;
}

/** Another shared role of the same account, in the same database. */
interface Twin extends Joined {
  readonly isWider: boolean;
  readonly isNarrower: boolean;
}

const JOINED = `
  SELECT DISTINCT a.rolname AS account, g.rolname AS name, g.oid
  FROM pg_roles a JOIN pg_auth_members m ON m.member = a.oid JOIN pg_roles g ON g.oid = m.roleid
  WHERE a.rolname = ANY($1::name[]) AND g.rolname ^@ '${SHARED_PREFIX}'`;

export class Twins {
  constructor(
    private readonly server: AdminServer,
    private readonly sharedRoles: SharedRoles,
    private readonly basis: Basis,
  ) {}

  joinedBy(accounts: readonly string[], home: string): Promise<Joined[]> {
    return this.server.withRoles(home, (connection) => connection.rows(JOINED, accounts));
  }

  /** The names of the account's other roles, if a session of `role` may run beside them all. */
  async equalTo(account: string, role: SharedRole): Promise<string[]> {
    const twins = await this.compare(role, await this.joinedBy([account], role.dbName));
    // What the first release leaves out, the rules give to its sessions too.
    const differs = ({ name, isWider, isNarrower }: Twin): boolean =>
      isWider || (isNarrower && name !== role.formerName);
    return twins.some(differs) ? [] : twins.map(({ name }) => name);
  }

  /** Brings each side up to date first, so that one which merely lags is no different. */
  async compare(role: SharedRole, joined: readonly Joined[]): Promise<Twin[]> {
    const twins: Twin[] = [];
    for (const other of joined) {
      const held = other.name === role.name ? undefined : await this.heldBy(other, role);
      if (held === undefined) continue;
      const own = await this.sharedRoles.update(role);
      const exceeds = (first: RightSet, second: RightSet): boolean =>
        beyond(first, second).some(({ type }) => type !== "DATABASE");
      twins.push({
        ...other,
        isWider: exceeds(held, own.held),
        isNarrower: exceeds(own.held, held),
      });
    }
    return twins;
  }

  /** Nothing if it belongs to another database. */
  private async heldBy({ name, oid }: Joined, own: SharedRole): Promise<RightSet | undefined> {
    const { server, basis } = this;
    const record = basis.servers.isCurrent
      ? await basis.records.get(name, oid).catch(() => undefined)
      : undefined;
    if (record && record.role.dbName !== own.dbName) return undefined;

    // Its resource may be out of this server's reach.
    const updated =
      record &&
      (await basis
        .rolesOf(record.server)
        ?.update(record.role)
        .catch(() => undefined));
    if (updated) return updated.held;

    const holdings = await retryingRaces(() =>
      server.inDatabase(own.dbName, (connection) => readHoldings(connection, oid)),
    );
    const isHere = holdings.some(({ target }) => target.type !== "DATABASE");
    return isHere || record || name === own.formerName ? rightSetOf(holdings) : undefined;
  }
}
