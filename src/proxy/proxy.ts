import { randomUUID } from "node:crypto";
import type { Socket } from "node:net";
import { duplexPair, type Duplex } from "node:stream";
import { setTimeout as delay } from "node:timers/promises";
import type { SecureContext, TLSSocket } from "node:tls";
import type { AuditLog } from "../audit/log.js";
import type { EndOutcome, InterruptedSession } from "../audit/session-ends.js";
import type { Peer } from "../common/address.js";
import { codeOf, PosternError, toPosternError } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import { sendAndClose } from "../common/streams.js";
import type { Authorities } from "../identity/authorities.js";
import { withPersonIds } from "../identity/claims.js";
import type { Grant } from "../policy/authorize.js";
import type { Provisioner } from "../provision/provisioner.js";
import type { Registry } from "../store/registry.js";
import type { Servers } from "../store/servers.js";
import { encodeError } from "../wire/backend.js";
import { asPgSocket } from "../wire/pg-socket.js";
import type { CancelRequest, StartupMessage } from "../wire/startup.js";
import type { Arrival, Login } from "./arrival.js";
import { grantFor } from "./authorization.js";
import { CancelKeys } from "./cancel-keys.js";
import { ClusterSessions } from "./cluster-sessions.js";
import { ProvisionedBackends } from "./ending/as-account.js";
import { Endings } from "./ending/endings.js";
import { endInterrupted } from "./ending/interrupted.js";
import { StrandedSessions, type ReadOpenSessions } from "./ending/stranded.js";
import { ReadyConnections } from "./ending/ready-connections.js";
import { Handshake } from "./handshake.js";
import { StatementMemory } from "./memory.js";
import type { ProxyObserver, RefusalReason } from "./observer.js";
import { Refusals } from "./refusals.js";
import { checkConnectionCount, checkLoginAge } from "./session-limits.js";
import { Session, type SessionServices } from "./session.js";
import { Sessions } from "./sessions.js";
import { readStartupRequest } from "./startup-request.js";
import type { Upstreams } from "./upstreams.js";

const DEFAULT_MAX_MESSAGE_BYTES = 128 * 1024 * 1024;
const DRAIN_POLL_MS = 25;

export interface ProxyOptions {
  readonly resources: Registry;
  readonly servers: Servers;
  readonly audit: AuditLog;
  readonly authorities: Authorities;
  readonly provisioner: Provisioner;
  readonly upstreams: Upstreams;
  readonly logger: Logger;
  /** The host certificate, with the user CAs as its `ca`. */
  readonly hostContext: () => SecureContext;
  readonly maxMessageBytes?: number;
  readonly observer?: ProxyObserver;
}

/** The one session pipeline: identify, authorize, provision, connect, relay. */
export class DatabaseProxy {
  readonly sessions: Sessions;
  readonly clusterSessions: ClusterSessions;
  private readonly services: SessionServices;
  private readonly refusals: Refusals;
  private readonly running = new Set<Promise<unknown>>();
  private stranded: StrandedSessions | undefined;
  private draining = false;

  constructor(private readonly options: ProxyOptions) {
    const { maxMessageBytes = DEFAULT_MAX_MESSAGE_BYTES } = options;
    const cancelKeys = new CancelKeys();
    const endings = new Endings(options.logger);
    this.sessions = new Sessions(endings.overdue);
    this.services = {
      ...options,
      endings,
      provisioned: new ProvisionedBackends(options.provisioner),
      ready: new ReadyConnections(options),
      cancelKeys,
      memory: new StatementMemory(maxMessageBytes),
      maxMessageBytes,
    };
    this.refusals = new Refusals(options.audit);
    this.clusterSessions = new ClusterSessions(this.sessions, cancelKeys, options.servers);
    options.resources.onChange(() => {
      for (const session of this.sessions.all()) session.review();
    });
  }

  /** Takes over a paused socket whose first bytes are still in it. Resolves when the handshake is over. */
  accept(socket: Socket, peer: Peer, opening: "startup" | "direct-tls"): Promise<void> {
    const handshake = new Handshake(socket.setNoDelay(), this.options.hostContext);
    return this.greet(handshake, peer, opening === "direct-tls");
  }

  /** A stream for `pg.Client`, on behalf of someone whom the caller has authenticated. */
  connectInProcess(login: Login, peer: Peer): Duplex {
    const [outer, inner] = duplexPair({ allowHalfOpen: false });
    outer.once("close", () => inner.destroy());
    inner.once("close", () => inner.writableEnded || outer.destroy());
    void this.greet(new Handshake(inner), peer, false, login);
    return asPgSocket(outer);
  }

  /** Stops what a session of an earlier process has left running. Never rejects. */
  endInterrupted(session: InterruptedSession): Promise<EndOutcome> {
    if (this.draining) return Promise.resolve("left");
    const running = endInterrupted(this.services, session);
    this.running.add(running);
    return running.finally(() => this.running.delete(running));
  }

  /** From now on, stops what the sessions of a server that has dropped out may no longer do. */
  coverForAbsent(read: ReadOpenSessions): void {
    const { resources, servers } = this.options;
    const { review } = (this.stranded = new StrandedSessions(this.services, servers, read));
    for (const source of [resources, servers]) source.onChange(() => void review());
    void review();
  }

  /** Refuses new sessions, and ends each live one as soon as it is at rest or the grace has run out. */
  async drain(graceMs: number): Promise<void> {
    this.draining = true;
    this.stranded?.close();
    this.services.endings.isStopping = true;
    const deadline = performance.now() + graceMs;
    while (this.running.size > 0) {
      const isLate = performance.now() >= deadline;
      for (const session of this.sessions.all()) {
        if (isLate || session.isAtRest) session.end(shuttingDown());
      }
      await delay(DRAIN_POLL_MS);
    }
    await this.services.ready.close();
    this.refusals.flush();
  }

  private async greet(
    handshake: Handshake,
    peer: Peer,
    startsWithTls: boolean,
    login?: Login,
  ): Promise<void> {
    try {
      void this.serve(handshake, await handshake.run(startsWithTls), peer, login);
    } catch (error) {
      // Any stranger can cause this, so it must not count as a database's trouble.
      this.refuse(handshake, peer, toPosternError(error), "handshake_failed");
    }
  }

  private async serve(
    handshake: Handshake,
    packet: StartupMessage | CancelRequest,
    peer: Peer,
    login: Login | undefined,
  ): Promise<void> {
    try {
      if (packet.kind === "cancel") {
        await this.clusterSessions.cancel(packet.key);
        sendAndClose(handshake.stream);
        return;
      }
      const arrival: Arrival = {
        sid: randomUUID(),
        client: handshake.stream,
        peer,
        accessThrough: login ? "webui" : "proxy_service",
        request: readStartupRequest(packet),
        login,
      };
      const { running } = await this.authorizeAndBegin(arrival, handshake.tls);
      await running.finally(() => this.running.delete(running));
    } catch (thrown) {
      const error = toPosternError(thrown);
      this.refuse(handshake, peer, error, error.code);
    }
  }

  private refuse(
    { stream }: Handshake,
    peer: Peer,
    error: PosternError,
    reason: RefusalReason,
  ): void {
    // A socket that failed by itself is the client's affair; any other surprise is ours.
    const level = error.code === "internal" && !stream.errored ? "error" : "debug";
    this.options.logger[level]({ err: error, peer }, "a connection was refused");
    this.options.observer?.refused(reason);
    sendAndClose(stream, encodeError("FATAL", error));
  }

  /** Starts the session, or throws the refusal after putting it on record. */
  private async authorizeAndBegin(
    arrival: Arrival,
    tls: TLSSocket | undefined,
  ): Promise<{ running: Promise<void> }> {
    const { resources, audit, authorities, servers } = this.options;
    const { login } = arrival;
    // No wait may come between these two: a session that is not listed yet would miss a change.
    const decide = (elsewhere: number): Grant => {
      if (this.draining) throw shuttingDown();
      login?.ended?.throwIfAborted();
      if (login) authorities.revocations.check(login.identity);
      const identity = withPersonIds(
        resources,
        login?.identity ?? authorities.identify(tls ?? refuseWithoutTls()),
      );
      const grant = grantFor(resources, arrival, identity);
      checkLoginAge(grant.access);
      checkConnectionCount(grant.access, this.sessions.countOf(identity.user) + elsewhere);
      const failure = audit.failure() ?? servers.refusal();
      if (failure) throw failure;
      return grant;
    };
    const begin = (grant: Grant): { running: Promise<void> } => {
      const session = new Session(this.services, arrival, grant);
      const watching = [
        login?.watch?.(() => session.review()),
        authorities.revocations.watch(grant.access.identity, (reason) =>
          session.end(new PosternError("session_ended", reason, "Log in again.")),
        ),
      ];
      const running = this.sessions
        .run(session)
        .finally(() => watching.forEach((stop) => stop?.()));
      this.running.add(running);
      return { running };
    };

    try {
      if (!servers.isCurrent) await servers.settle();
      const grant = decide(0);
      const { identity, options } = grant.access;
      if (options.maxConnections === 0 || !servers.isShared || !servers.isCurrent) {
        return begin(grant);
      }
      return await this.clusterSessions.counting(identity.user, (elsewhere) =>
        begin(decide(elsewhere)),
      );
    } catch (error) {
      if (codeOf(error) === "shutting_down") throw error;
      const claimed = login?.identity ?? (tls && authorities.claimedIdentity(tls));
      this.refusals.record(
        arrival,
        claimed && withPersonIds(resources, claimed),
        toPosternError(error),
      );
      throw error;
    }
  }
}

function refuseWithoutTls(): never {
  throw new PosternError(
    "not_authenticated",
    "postern takes only TLS connections with a client certificate",
    "Run `postern login`, then connect with `postern db connect` or `postern proxy db --tunnel`.",
  );
}

function shuttingDown(): PosternError {
  return new PosternError(
    "shutting_down",
    "postern is shutting down",
    "Connect again in a moment.",
  );
}
