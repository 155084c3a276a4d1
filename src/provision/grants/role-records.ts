import type { Store } from "../../store/store.js";
import { CALCULATION, type SharedRole } from "./synchronize.js";

/** A release that works out other grants must leave these roles alone, so it has its own records. */
const COLLECTION = `shared-roles-${CALCULATION}`;

/** What a shared role stands for. Its name is a digest, from which no other server could tell. */
export interface RoleRecord {
  /** The `serverKey` of its database resource. */
  readonly server: string;
  readonly oid: number;
  readonly role: SharedRole;
}

export class RoleRecords {
  private listing?: Promise<RoleRecord[]>;

  constructor(private readonly store: Store) {}

  /** All database resources ask at the same moment, and share one read. */
  list(): Promise<readonly RoleRecord[]> {
    return (this.listing ??= this.store
      .list<RoleRecord>(COLLECTION)
      .then((all) => all.map(({ value }) => value))
      .finally(() => (this.listing = undefined)));
  }

  async get(name: string, oid: number): Promise<RoleRecord | undefined> {
    return (await this.store.get<RoleRecord>(COLLECTION, keyOf(name, oid)))?.value;
  }

  /** Returns whether it was new. */
  async add(record: RoleRecord): Promise<boolean> {
    const { role, oid, server } = record;
    if ((await this.get(role.name, oid))?.server === server) return false;
    await this.store.commit([
      { collection: COLLECTION, key: keyOf(role.name, oid), value: record },
    ]);
    return true;
  }

  async remove(records: readonly RoleRecord[]): Promise<void> {
    if (records.length === 0) return;
    const keys = records.map(({ role, oid }) => keyOf(role.name, oid));
    await this.store.commit(keys.map((key) => ({ collection: COLLECTION, key, value: undefined })));
  }
}

// With the id, so that removing an old record cannot race with making the role anew.
function keyOf(name: string, oid: number): string {
  return `${name}/${oid}`;
}
