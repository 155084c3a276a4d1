import { MINUTE } from "../../common/duration.js";
import { PosternError } from "../../common/errors.js";
import { quote } from "../../common/suggest.js";
import { mfaRules, type DeviceType } from "../../policy/mfa.js";
import type { User } from "../../resources/kinds.js";
import type { ResourceView } from "../../resources/view.js";
import type { Store } from "../../store/store.js";
import { transact, type Transaction } from "../../store/transaction.js";
import { digestOf, newToken } from "../tokens.js";
import { judge, type Answer } from "./answers.js";
import { isLocked, requireRoom } from "./devices.js";
import {
  keyOf,
  MfaRecords,
  type Challenge,
  type Demand,
  type Device,
  type MfaRecord,
} from "./records.js";
import { newSecret } from "./totp.js";
import { relyingParty, type RelyingParty } from "./webauthn.js";

const TIME_TO_ANSWER = 5 * MINUTE;
/** The person may first have to install an app. */
const TIME_TO_ENROL = 15 * MINUTE;
const PROOF_LIFETIME = 5 * MINUTE;
const MAX_FAILURES = 5;
const MAX_CHALLENGES = 100;
/** Keeps batches from swelling a record that every check reads. */
const MAX_ACTIONS = 5000;

export interface Opened {
  readonly record: MfaRecord;
  readonly challenge: Challenge;
}

export interface Judged {
  readonly user: string;
  readonly challenge: Challenge;
  readonly outcome: { device: Device; proof: string } | PosternError;
}

/**
 * A challenge is opened for a demand, and answered once with a device. That gives a proof, which
 * is redeemed for what was demanded.
 */
export class SecondFactors {
  readonly records: MfaRecords;

  constructor(
    private readonly store: Store,
    private readonly resources: ResourceView,
    private readonly publicAddress: () => string,
    /** Beside the user's name in an authenticator app. */
    readonly clusterName: string,
  ) {
    this.records = new MfaRecords(store, resources);
  }

  get party(): RelyingParty | undefined {
    const { webauthn } = this.resources.setting("cluster_auth_preference").spec;
    return relyingParty(this.publicAddress(), webauthn?.rp_id);
  }

  /** The types of device that can be added. */
  get offeredTypes(): DeviceType[] {
    return mfaRules(this.resources).types.filter((type) => type === "totp" || this.party);
  }

  isUsable(device: Device): boolean {
    return (
      !isLocked(this.resources, device) &&
      (device.type === "totp" || device.rpId === this.party?.id)
    );
  }

  /** Asks for one of the user's devices. */
  open(transaction: Transaction, user: User, demand: Demand): Promise<Opened & { token: string }> {
    return this.add(transaction, user, (record) => {
      const allowed = mfaRules(this.resources).types;
      const fitting = record.devices.filter(({ type }) => allowed.includes(type));
      // A type that is no longer allowed still says who may enrol one that is.
      const isOnTheWay =
        fitting.length === 0 && !["USER_SESSION", "ADMIN_ACTION"].includes(demand.scope);
      const candidates = isOnTheWay ? record.devices : fitting;
      const usable = candidates.filter((device) => this.isUsable(device));
      if (usable.length === 0) throw noDevice(record, demand, candidates.length > 0);
      const types = [...new Set(usable.map(({ type }) => type))];
      return { ...demand, types, expires: Date.now() + TIME_TO_ANSWER };
    });
  }

  /** Asks for a new device. The caller has checked the right to add one beside those in `seen`. */
  async openEnrolment(
    transaction: Transaction,
    user: User,
    demand: Demand,
    seen: MfaRecord,
    wish: { name?: string; type?: DeviceType } = {},
  ): Promise<Opened & { token: string }> {
    requireRoom(seen, wish.name);
    const types = this.typesFor(wish.type);
    const enrol = { name: wish.name, secret: await newSecret(), beside: idsOf(seen) };
    return this.add(transaction, user, () => ({
      ...demand,
      types,
      enrol,
      expires: Date.now() + TIME_TO_ENROL,
    }));
  }

  /** Throws unless a device of this type, or of some type, can be added. */
  typesFor(wanted: DeviceType | undefined): DeviceType[] {
    const types = this.offeredTypes.filter((type) => type === (wanted ?? type));
    if (types.length > 0) return types;
    if (wanted !== undefined && !mfaRules(this.resources).types.includes(wanted)) {
      const message = `this cluster does not take ${wanted} devices (second_factor)`;
      throw new PosternError("unsupported", message, "Add a device of the other type.");
    }
    throw new PosternError(
      "unsupported",
      `browsers make no security key for the address ${this.publicAddress()}`,
      "Ask an administrator to set proxy_service.public_addr to a host name, within webauthn.rp_id if that is set.",
    );
  }

  /** A challenge that waits for its answer, by the ID that is shown to browsers. */
  async find(publicId: string): Promise<Opened> {
    const [key = "", id = ""] = publicId.split(".");
    const record = await this.records.of(await this.userOf(key));
    return { record, challenge: waiting(record, id) };
  }

  async answer(transaction: Transaction, token: string, answer: Answer): Promise<Judged> {
    const [key = ""] = token.split(".");
    return this.records.update(transaction, await this.userOf(key), async (record) => {
      const challenge = waiting(record, digestOf(token));
      const device = await judge(record, challenge, answer, this.party);
      const judged = { user: record.user, challenge };
      if (device instanceof PosternError || !this.isUsable(device)) {
        if (++challenge.failures >= MAX_FAILURES) challenge.expires = 0;
        return { ...judged, outcome: device instanceof PosternError ? device : locked(device) };
      }
      const proof = newToken();
      device.lastUsed = Date.now();
      challenge.proof = { digest: digestOf(proof), device: device.id };
      challenge.expires = Date.now() + (challenge.reusableFor ?? PROOF_LIFETIME);
      if (challenge.enrol) challenge.enrol.secret = "";
      return { ...judged, outcome: { device, proof } };
    });
  }

  /** The device behind a proof that serves one of the demand's actions, which it then has served. */
  redeem(user: User, proof: string, demand: Demand): Promise<Device | undefined> {
    return this.useProof(user, ({ challenges, devices }) => {
      const challenge = challenges.find((each) => each.proof?.digest === digestOf(proof));
      if (challenge?.scope !== demand.scope || challenge.holder !== demand.holder) return undefined;
      const at = challenge.actions.findIndex((action) => demand.actions.includes(action));
      const device = devices.find(({ id }) => id === challenge.proof?.device);
      if (at < 0 || device === undefined || !this.isUsable(device)) return undefined;
      if (challenge.reusableFor === undefined) challenge.actions.splice(at, 1);
      if (challenge.actions.length === 0) challenge.expires = 0;
      return device;
    });
  }

  /** Ends a proof that could have been used again. */
  spend(user: User, proof: string): Promise<void> {
    return this.useProof(user, ({ challenges }) => {
      const challenge = challenges.find((each) => each.proof?.digest === digestOf(proof));
      if (challenge !== undefined) challenge.expires = 0;
    });
  }

  /** The event of what a proof allowed names the device, so its use needs none of its own. */
  private useProof<T>(user: User, use: (record: MfaRecord) => T): Promise<T> {
    return transact(this.store, (transaction) => this.records.update(transaction, user, use));
  }

  private add(
    transaction: Transaction,
    user: User,
    make: (record: MfaRecord) => Omit<Challenge, "id" | "failures">,
  ): Promise<Opened & { token: string }> {
    const token = `${keyOf(user.metadata.name)}.${newToken()}`;
    return this.records.update(transaction, user, (record) => {
      const challenge = { ...make(record), id: digestOf(token), failures: 0 };
      makeRoom(record.challenges);
      record.challenges.push(challenge);
      return { record, challenge, token };
    });
  }

  private async userOf(key: string): Promise<User> {
    const user = await this.records.userOf(key);
    if (user === undefined) throw gone();
    return user;
  }
}

function makeRoom(challenges: Challenge[]): void {
  const actions = (): number => challenges.reduce((sum, each) => sum + each.actions.length, 0);
  while (challenges.length >= MAX_CHALLENGES || actions() > MAX_ACTIONS) {
    // One that is unanswered goes first, so that a flood of them does not cost a tunnel its proof.
    const oldest = challenges.findIndex(({ proof }) => proof === undefined);
    challenges.splice(Math.max(oldest, 0), 1);
  }
}

function idsOf({ devices }: MfaRecord): string[] {
  return devices.map(({ id }) => id);
}

function waiting(record: MfaRecord, id: string): Challenge {
  const challenge = record.challenges.find((each) => each.id === id && each.proof === undefined);
  // The right to add a first device must not outlive someone else's adding one.
  const isOvertaken = challenge?.enrol && challenge.enrol.beside.join() !== idsOf(record).join();
  if (challenge === undefined || isOvertaken) throw gone();
  return challenge;
}

function gone(): PosternError {
  return new PosternError(
    "not_found",
    `this MFA challenge has expired, has been answered, or has had ${MAX_FAILURES} wrong answers`,
    "Start again.",
  );
}

function locked({ name }: Device): PosternError {
  const hint = "Use another device, or ask an administrator to lift the lock.";
  return new PosternError("mfa_failed", `the MFA device ${quote(name)} is locked`, hint);
}

function noDevice({ user }: MfaRecord, { purpose }: Demand, hasSome: boolean): PosternError {
  const needs = `access denied: a second factor is needed to ${purpose}`;
  return hasSome
    ? new PosternError(
        "access_denied",
        `${needs}, and the devices of ${quote(user)} are locked or were made for another address`,
        "Ask an administrator to lift the lock, or to run `postern mfa reset`.",
      )
    : new PosternError(
        "access_denied",
        `${needs}, and ${quote(user)} has no MFA device that this cluster takes`,
        "Add one with `postern mfa add`, or on the web app's MFA page.",
      );
}
