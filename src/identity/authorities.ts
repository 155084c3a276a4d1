import { setTimeout as sleep } from "node:timers/promises";
import type { TLSSocket } from "node:tls";
import { createPublicKey, type KeyObject, type X509Certificate } from "node:crypto";
import { HOUR, SECOND } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import { Listeners } from "../common/listeners.js";
import type { Logger } from "../common/logger.js";
import { Recent } from "../common/recent.js";
import {
  AUTHORITY_TYPES,
  type AuthorityType,
  type RotationPhase,
} from "../contract/certificates.js";
import {
  createAuthority,
  generateServerKey,
  Issuer,
  PURPOSES,
  type CertifiedKey,
} from "../pki/x509.js";
import type { Identity } from "../policy/identity.js";
import type { Store, StoredRecord } from "../store/store.js";
import type { Transaction } from "../store/transaction.js";
import { identityIn, identityUri } from "./claims.js";
import { Revocations } from "./revocations.js";
import { advance, signsWithNext, type AuthorityState } from "./rotation.js";

const COLLECTION = "authorities";
const DATABASE_CLIENT_LIFETIME = HOUR;
const CACHED_CERTIFICATES = 10_000;

interface Authority {
  state: AuthorityState;
  revision: string;
  signer: Issuer;
  trusted: Issuer[];
  pems: string[];
}

/** The four certificate authorities: what they sign, and whom they vouch for. */
export class Authorities {
  private readonly authorities = new Map<AuthorityType, Authority>();
  private readonly verified = new Recent<string, Identity>(CACHED_CERTIFICATES);
  private readonly databaseClients = new Recent<string, { pair: CertifiedKey; time: number }>(
    CACHED_CERTIFICATES,
  );
  private told: Promise<unknown> = Promise.resolve();

  private constructor(
    private readonly store: Store,
    private readonly clusterName: string,
    /** Shared by all database-client certificates. It lives in memory alone. */
    private readonly databaseClientKey: string,
    readonly revocations: Revocations,
    private readonly listeners: Listeners,
  ) {}

  /** Makes the authorities that the store lacks. */
  static async open(store: Store, clusterName: string, logger: Logger): Promise<Authorities> {
    const key = await generateServerKey();
    const revocations = await Revocations.open(store, logger);
    const listeners = new Listeners("a rotation", logger);
    const authorities = new Authorities(store, clusterName, key, revocations, listeners);
    for (const type of AUTHORITY_TYPES) {
      if ((await store.get(COLLECTION, type)) === undefined) {
        const value = { current: await authorities.createKey(type), phase: "standby" };
        await store.commit([{ collection: COLLECTION, key: type, value, ifRevision: null }]);
      }
    }
    await store.follow<AuthorityState>(COLLECTION, async (records) => {
      authorities.takeIn(records);
      // A listener that waits for a slow agent must not keep this server from other changes.
      await Promise.race([authorities.told, sleep(SECOND, undefined, { ref: false })]);
    });
    return authorities;
  }

  /** PEMs: two during a rotation. It is the same array until that authority changes. */
  trusted(type: AuthorityType): string[] {
    return this.authority(type).pems;
  }

  /** The key that signs now. */
  signer(type: AuthorityType): Issuer {
    return this.authority(type).signer;
  }

  /** Who is at the other end. This checks all by itself, whatever `socket.authorized` says. */
  identify(socket: TLSSocket): Identity {
    const certificate = socket.getPeerX509Certificate();
    if (certificate === undefined) {
      throw new PosternError(
        "not_authenticated",
        "no client certificate was presented",
        "Run `postern login`, then connect with `postern db connect` or `postern proxy db --tunnel`.",
      );
    }
    const identity = this.verify(certificate);
    if (identity === undefined) {
      throw new PosternError(
        "not_authenticated",
        "the client certificate was not issued to a user of this cluster",
        "Run `postern login` against this proxy for a new one.",
      );
    }
    if (identity.expires.getTime() <= Date.now()) {
      throw new PosternError(
        "login_expired",
        `the client certificate expired at ${identity.expires.toISOString()}`,
        "Run `postern login` for a new one.",
      );
    }
    this.revocations.check(identity);
    return identity;
  }

  /** For the record of a refusal: what a certificate of ours says, though it may no longer hold. */
  claimedIdentity(socket: TLSSocket): Identity | undefined {
    const certificate = socket.getPeerX509Certificate();
    return certificate && this.verify(certificate);
  }

  issueUserCertificate(identity: Identity, publicKey: KeyObject): string {
    return this.authority("user").signer.sign({
      publicKey,
      commonName: identity.user,
      expires: identity.expires,
      purpose: "client",
      uri: identityUri(identity),
    });
  }

  /** For the proxy (`host`) or a database server (`db`). The issuer's certificate comes beside it. */
  issueServerCertificate(
    type: "host" | "db",
    { publicKey, hosts, expires }: { publicKey: KeyObject; hosts: string[]; expires: Date },
  ): { cert: string; issuer: string } {
    const { signer } = this.authority(type);
    const commonName = (hosts[0] ?? "").slice(0, 64);
    const cert = signer.sign({ publicKey, commonName, expires, purpose: "server", hosts });
    return { cert, issuer: signer.pem };
  }

  /** What the proxy shows to a database. It is the same object until half its life has passed. */
  databaseClientCredentials(dbUser: string): Promise<CertifiedKey> {
    const cached = this.databaseClients.get(dbUser);
    const age = Date.now() - (cached?.time ?? 0);
    if (cached && age >= 0 && age < DATABASE_CLIENT_LIFETIME / 2)
      return Promise.resolve(cached.pair);
    const cert = this.authority("db-client").signer.sign({
      publicKey: createPublicKey(this.databaseClientKey),
      commonName: dbUser,
      expires: new Date(Date.now() + DATABASE_CLIENT_LIFETIME),
      purpose: "client",
    });
    const pair = { cert, key: this.databaseClientKey };
    this.databaseClients.set(dbUser, { pair, time: Date.now() });
    return Promise.resolve(pair);
  }

  rotation(type: AuthorityType): Pick<AuthorityState, "phase" | "schedule"> {
    const { phase, schedule } = this.authority(type).state;
    return { phase, schedule };
  }

  /** Keeps every rotation in its phase until the transaction is over. */
  hold(transaction: Transaction): Promise<void> {
    return transaction.hold(COLLECTION);
  }

  /** Moves a rotation on. With `phaseLength`, the next phase falls due after that long. */
  async rotate(
    transaction: Transaction,
    type: AuthorityType,
    phase: RotationPhase,
    phaseLength?: number,
  ): Promise<void> {
    await this.hold(transaction);
    const { state, revision } = this.authority(type);
    const value = await advance(state, phase, () => this.createKey(type), phaseLength);
    transaction.write([{ collection: COLLECTION, key: type, value, ifRevision: revision }]);
    transaction.afterCommit(async () => {
      this.takeIn(await this.store.list<AuthorityState>(COLLECTION));
      await this.told;
    });
  }

  /** A rotation waits for a listener's promise. */
  onRotation(listener: () => unknown): void {
    this.listeners.add(listener);
  }

  private verify(certificate: X509Certificate): Identity | undefined {
    const known = this.verified.get(certificate.fingerprint256);
    if (known !== undefined) return known;
    const isOurs = this.authority("user").trusted.some(
      ({ certificate: issuer }) =>
        certificate.checkIssued(issuer) && certificate.verify(issuer.publicKey),
    );
    // Node.js gives no list for a certificate without the extension, whatever its typings say.
    const purposes = certificate.keyUsage as string[] | undefined;
    const identity =
      isOurs && purposes?.includes(PURPOSES.client) ? identityIn(certificate) : undefined;
    if (identity !== undefined) this.verified.set(certificate.fingerprint256, identity);
    return identity;
  }

  private authority(type: AuthorityType): Authority {
    return this.authorities.get(type) as Authority;
  }

  private createKey(type: AuthorityType): Promise<CertifiedKey> {
    return createAuthority(this.clusterName, `postern ${type} CA`);
  }

  private takeIn(records: readonly StoredRecord<AuthorityState>[]): void {
    const changed = records.filter(
      ({ key, revision }) => this.authorities.get(key as AuthorityType)?.revision !== revision,
    );
    if (changed.length === 0) return;
    for (const record of changed) this.load(record.key as AuthorityType, record);
    this.verified.clear();
    this.databaseClients.clear();
    this.told = this.listeners.tell();
  }

  private load(
    type: AuthorityType,
    { value: state, revision }: StoredRecord<AuthorityState>,
  ): void {
    const current = new Issuer(state.current);
    const next = state.next && new Issuer(state.next);
    const trusted = next ? [current, next] : [current];
    const signer = next && signsWithNext(type, state.phase) ? next : current;
    this.authorities.set(type, {
      state,
      revision,
      signer,
      trusted,
      pems: trusted.map(({ pem }) => pem),
    });
  }
}
