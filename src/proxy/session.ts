import type { AuditLog } from "../audit/log.js";
import { endKeys, type EndOutcome } from "../audit/session-ends.js";
import type { SessionRecorder } from "../audit/session-recorder.js";
import { formatAddress } from "../common/address.js";
import { DAY } from "../common/duration.js";
import { PosternError, toPosternError } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import { sendAndClose } from "../common/streams.js";
import type { Grant } from "../policy/authorize.js";
import type { Account } from "../provision/account-sessions.js";
import { SQLSTATE } from "../provision/admin/failures.js";
import type { Provisioner } from "../provision/provisioner.js";
import { cloudProviderOf } from "../resources/cloud-provider.js";
import type { ResourceView } from "../resources/view.js";
import { encodeError } from "../wire/backend.js";
import { addressKeys, requestedFields, startKeys, type Arrival } from "./arrival.js";
import { reauthorize } from "./authorization.js";
import type { CancelKeys } from "./cancel-keys.js";
import type { ProvisionedBackends } from "./ending/as-account.js";
import type { Endings } from "./ending/endings.js";
import type { ReadyConnection } from "./ending/ready-connection.js";
import type { ReadyConnections } from "./ending/ready-connections.js";
import { greetingFor } from "./greeting.js";
import type { LiveSession } from "./live-session.js";
import type { StatementMemory } from "./memory.js";
import type { ProxyObserver } from "./observer.js";
import { Relay } from "./relay.js";
import { nearestLimit } from "./session-limits.js";
import { isPhysicalReplication, parametersAsText } from "./startup-request.js";
import type { Upstream } from "./upstream/upstream.js";
import type { Upstreams } from "./upstreams.js";

const DATABASE_TYPES = { none: "self-hosted", aws: "rds", gcp: "gcp", azure: "azure" };

export interface SessionServices {
  readonly resources: ResourceView;
  readonly audit: AuditLog;
  readonly provisioner: Provisioner;
  readonly upstreams: Upstreams;
  readonly ready: ReadyConnections;
  readonly provisioned: ProvisionedBackends;
  readonly endings: Endings;
  readonly cancelKeys: CancelKeys;
  readonly memory: StatementMemory;
  readonly logger: Logger;
  readonly observer?: ProxyObserver;
  readonly maxMessageBytes: number;
}

/** One authorized connection, from the opening of its account to the closing of it. */
export class Session {
  readonly sid: string;
  readonly user: string;
  private readonly recorder: SessionRecorder;
  private readonly logger: Logger;
  private readonly started = new Date();
  private upstream: Upstream | undefined;
  private ready: ReadyConnection | undefined;
  private relay: Relay | undefined;
  /** A reason to end that came while the session was still being set up. */
  private earlyEnd: PosternError | undefined;
  private limitTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly services: SessionServices,
    private readonly arrival: Arrival,
    private grant: Grant,
  ) {
    const { access, database } = grant;
    this.sid = arrival.sid;
    this.user = access.identity.user;
    this.logger = services.logger.child({ sid: this.sid, db: database.metadata.name });
    this.recorder = services.audit.session({
      ...requestedFields(arrival, access.identity),
      user_roles: access.roleNames,
      db_uri: database.spec.uri,
      db_name: grant.dbName,
      db_user: grant.dbUser,
      db_roles: grant.provisioning?.dbRoles,
      db_type: DATABASE_TYPES[cloudProviderOf(database) ?? "none"],
      db_origin: database.metadata.labels?.["teleport.dev/origin"],
    });
  }

  get isAtRest(): boolean {
    return this.relay?.isAtRest ?? false;
  }

  backendPid(): number | undefined {
    return this.relay?.backendPid;
  }

  /** Resolves when nothing is left of it; `onEnded` comes before its account's teardown. Never rejects. */
  async run(onEnded: () => void): Promise<void> {
    const { provisioner, observer } = this.services;
    const grant = this.grant;
    let account: Account | undefined;
    // An end that is slow to be confirmed does not keep the account's rights alive.
    let released: Promise<void> | undefined;
    const release = (): Promise<void> =>
      (released ??= (async () => {
        clearTimeout(this.limitTimer);
        onEnded();
        await account?.release();
      })());
    try {
      if (grant.provisioning) account = await provisioner.activate(grant, this.recorder, this);
      const isChecked = account !== undefined || (await provisioner.checkShared(grant));
      if (account) observer?.provisioned(Date.now() - this.started.getTime());
      if (this.earlyEnd) throw this.earlyEnd;

      this.upstream = await this.connect(account?.password);
      // The client is to hear the server's own refusal. If none comes, the account has just changed.
      if (!isChecked && !this.upstream.refusal && !(await provisioner.checkShared(grant))) {
        const cause = "the database took one login of this account and refused another";
        throw new PosternError("database_refused", cause, "Connect again.");
      }
      // It logs in beside the session, and must be in before that can change the password.
      if (!this.upstream.refusal) await this.ready?.whenIn();
      await this.serve(this.upstream, account?.notices ?? [], () => void release());
    } catch (error) {
      this.refuse(toPosternError(error));
    } finally {
      this.upstream?.socket.destroy();
      this.ready?.release();
      await release();
    }
  }

  /** Stops the running statement, tells the client why, and closes. */
  end(error: PosternError): void {
    if (this.relay) this.relay.end(error);
    else this.earlyEnd ??= error;
  }

  /** Asks the policy again, after any change to the resources. */
  review(): void {
    try {
      this.grant = reauthorize(this.services.resources, this.arrival, this.grant);
      if (this.relay) this.watchLimits(this.relay);
    } catch (error) {
      this.end(toPosternError(error));
    }
  }

  describe(): LiveSession {
    const { access, database, dbName, dbUser } = this.grant;
    return {
      sid: this.sid,
      user: this.user,
      personId: access.personId,
      impersonator: access.identity.impersonator,
      dbService: database.metadata.name,
      dbName,
      dbUser,
      accessThrough: this.arrival.accessThrough,
      remoteAddress: formatAddress(this.arrival.peer.remote),
      started: this.started,
      statements: this.relay?.statements ?? 0,
    };
  }

  private get canCommit(): boolean {
    return !isPhysicalReplication(parametersAsText(this.arrival.request));
  }

  private async connect(password: string | undefined): Promise<Upstream> {
    const { upstreams, ready } = this.services;
    const { grant, logger } = this;
    const logIn = (): Promise<Upstream> => {
      if (!grant.provisioning && this.canCommit) this.ready = ready.hold(grant);
      const { parameters } = this.arrival.request;
      return upstreams
        .connect(grant, { parameters, password, logger })
        .finally(ready.noteWait(grant));
    };

    const upstream = await logIn();
    const { refusal } = upstream;
    if (refusal?.sqlstate !== SQLSTATE.tooManyConnections) return upstream;
    this.ready?.release();
    this.ready = undefined;
    if (!(await ready.giveWay(grant, refusal.routine))) return upstream;
    // A backend that is refused has its slot until it has gone.
    await upstream.whenGone();
    return logIn();
  }

  private async serve(
    upstream: Upstream,
    notices: readonly string[],
    onOverdue: () => void,
  ): Promise<void> {
    const { audit, cancelKeys, memory, observer, endings, provisioned, ready } = this.services;
    const { client, request } = this.arrival;
    const recorder = this.recorder;
    const greeting = greetingFor(request, upstream.greeting, cancelKeys.issue(upstream), notices);

    if (upstream.refusal) {
      this.recordStart(upstream.refusal.message.toString());
      observer?.refused("database_refused");
      sendAndClose(client, greeting);
      return;
    }

    this.recordStart();
    observer?.sessionStarted(this.arrival.accessThrough);
    const logFailure = await new Promise<PosternError | undefined>((done) =>
      audit.whenWritten(done),
    );

    const allowance = memory.open(this.user);
    const address = addressKeys(this.arrival);
    let confirming: Promise<EndOutcome> | undefined;
    const relay = new Relay({
      ...this.services,
      ...{ client, upstream, recorder, allowance },
      isReplication: this.grant.replication,
      canCommit: this.canCommit,
      noteWait: () => ready.noteWait(this.grant),
      onEnd: (reason) => recorder.event({ event: "client.disconnect", ...address, reason }),
      onUnfinished: (work, reason) => {
        const terminator = this.ready?.terminator ?? provisioned.of(this.grant);
        const session = this.describe();
        confirming = endings.confirm({ work, terminator, session, recorder, reason, onOverdue });
      },
    });
    this.relay = relay;
    const earlyEnd = logFailure ?? this.earlyEnd;
    if (earlyEnd) relay.end(earlyEnd);
    this.watchLimits(relay);
    const report = await relay.run(greeting);
    allowance.close();

    if (report.error?.code === "internal") {
      this.logger.error({ err: report.error.cause }, "a session failed");
    }
    const outcome = (await confirming) ?? "confirmed";
    if (outcome === "left") {
      audit.hasOpenSession = true;
      return;
    }
    recorder.event({
      event: "db.session.end",
      ...address,
      ...endKeys(report.reason, outcome),
      session_start: this.started.toISOString(),
      session_stop: new Date().toISOString(),
      ...report.counts,
    });
  }

  private refuse(error: PosternError): void {
    const level = error.code === "internal" ? "error" : "warn";
    this.logger[level]({ err: error }, "a session could not be opened");
    this.recordStart(error.message);
    this.services.observer?.refused(error.code);
    sendAndClose(this.arrival.client, encodeError("FATAL", error));
  }

  private recordStart(error?: string): void {
    this.recorder.event({
      ...startKeys(this.arrival),
      success: error === undefined,
      error,
      postgres_pid: this.upstream?.pid,
      user_traits: this.grant.access.traits,
    });
  }

  /** One timer, set for the earliest moment at which a limit could be reached. */
  private watchLimits(relay: Relay): void {
    clearTimeout(this.limitTimer);
    const { leftMs, error } = nearestLimit(this.grant.access, {
      started: this.started,
      idleMs: relay.idleMs,
      idleMessage: this.services.resources.setting("cluster_networking_config").spec
        .idle_timeout_message,
    });
    if (leftMs <= 0) relay.end(error());
    else this.limitTimer = setTimeout(() => this.watchLimits(relay), Math.min(leftMs, DAY));
  }
}
