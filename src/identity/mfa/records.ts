import type { DeviceType } from "../../policy/mfa.js";
import { accountOf, connectorOf, isAbout } from "../../resources/accounts.js";
import type { User } from "../../resources/kinds.js";
import type { ResourceView } from "../../resources/view.js";
import type { Store, Write } from "../../store/store.js";
import type { Transaction } from "../../store/transaction.js";
import { digestOf } from "../tokens.js";

const COLLECTION = "mfa";

export interface TotpSecret {
  type: "totp";
  /** In base 32. */
  secret: string;
  /** The periods whose codes have been used, the latest last. */
  usedSteps: number[];
}

export interface KeyCredential {
  type: "webauthn";
  credentialId: string;
  publicKey: string;
  counter: number;
  transports?: string[];
  rpId: string;
}

export type Device = (TotpSecret | KeyCredential) & {
  id: string;
  name: string;
  added: number;
  lastUsed: number;
};

export type Scope =
  "LOGIN" | "MANAGE_DEVICES" | "CHANGE_PASSWORD" | "USER_SESSION" | "ADMIN_ACTION";

/** What a second factor is asked for. Its proof serves this, and nothing else. */
export interface Demand {
  scope: Scope;
  /** In words that follow "to". */
  purpose: string;
  /** The one login that can use the proof. */
  holder: string;
  actions: string[];
  /** In milliseconds. Without it, the proof serves each action once. */
  reusableFor?: number;
}

export interface Challenge extends Demand {
  /** The digest of the token that answers it. */
  id: string;
  expires: number;
  failures: number;
  types: DeviceType[];
  /** For a new device. `beside` are the IDs of those that the user had when it was allowed. */
  enrol?: { name?: string; secret: string; beside: string[] };
  /** Set by the answer. */
  proof?: { digest: string; device: string };
}

/** All of one user's second factors. As one record, each check and its effects are one write. */
export interface MfaRecord {
  user: string;
  /** Ties it to this person, and not to a later one of the same name. */
  account: string;
  /** A user of single sign-on is gone between two logins, and keeps their devices. */
  isLocal: boolean;
  devices: Device[];
  challenges: Challenge[];
  wrongCodes?: { count: number; until: number };
}

/** The key of a user's record. Tokens start with it, and so do not show the name. */
export function keyOf(name: string): string {
  return digestOf(`mfa ${name}`).slice(0, 32);
}

export class MfaRecords {
  constructor(
    private readonly store: Store,
    private readonly resources: ResourceView,
  ) {}

  async of(user: User): Promise<MfaRecord> {
    return (await this.read(user)).record;
  }

  async userOf(key: string): Promise<User | undefined> {
    const stored = await this.store.get<MfaRecord>(COLLECTION, key);
    return stored && this.resources.get("user", stored.value.user);
  }

  /**
   * Writes what `change` does to the record. If another write comes first the transaction runs
   * again, and only the run that was stored gives its result: no guess can outrun the count.
   */
  async update<T>(
    { write }: Transaction,
    user: User,
    change: (record: MfaRecord) => T | Promise<T>,
  ): Promise<T> {
    const { record, revision } = await this.read(user);
    const before = JSON.stringify(record);
    const result = await change(record);
    if (JSON.stringify(record) !== before) {
      write([
        { collection: COLLECTION, key: keyOf(record.user), value: record, ifRevision: revision },
      ]);
    }
    return result;
  }

  /** Forgets all that is kept under a name, and gives the devices that go. */
  async erase({ write }: Transaction, name: string): Promise<Device[]> {
    const key = keyOf(name);
    const stored = await this.store.get<MfaRecord>(COLLECTION, key);
    // Whatever its revision, or whoever keeps opening challenges could hold a reset off.
    write([{ collection: COLLECTION, key, value: undefined }]);
    return stored?.value.devices ?? [];
  }

  /** The writes that give `user` the devices that the same person had under another name. */
  async movedFrom(formerName: string, user: User): Promise<Write[]> {
    const key = keyOf(formerName);
    const stored = await this.store.get<MfaRecord>(COLLECTION, key);
    if (stored === undefined || !isAbout(user, { account: stored.value.account })) return [];
    const value: MfaRecord = { ...stored.value, user: user.metadata.name, challenges: [] };
    return [
      { collection: COLLECTION, key, value: undefined, ifRevision: stored.revision },
      { collection: COLLECTION, key: keyOf(value.user), value },
    ];
  }

  /** Deletes the records of local users that are gone. They open nothing, but hold secrets. */
  async prune({ write }: Transaction): Promise<MfaRecord[]> {
    const orphans = (await this.store.list<MfaRecord>(COLLECTION)).filter(
      ({ value }) => value.isLocal && !this.resources.get("user", value.user),
    );
    write(
      orphans.map(({ key, revision }) => ({
        collection: COLLECTION,
        key,
        value: undefined,
        ifRevision: revision,
      })),
    );
    return orphans.map(({ value }) => value);
  }

  private async read(user: User): Promise<{ record: MfaRecord; revision: string | null }> {
    const { name } = user.metadata;
    const stored = await this.store.get<MfaRecord>(COLLECTION, keyOf(name));
    const record: MfaRecord =
      stored !== undefined && isAbout(user, { account: stored.value.account })
        ? stored.value
        : {
            user: name,
            account: accountOf(user),
            isLocal: connectorOf(user) === undefined,
            devices: [],
            challenges: [],
          };
    record.challenges = record.challenges.filter(({ expires }) => expires > Date.now());
    return { record, revision: stored?.revision ?? null };
  }
}
