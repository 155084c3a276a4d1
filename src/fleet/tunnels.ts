import { X509Certificate } from "node:crypto";
import type { TLSSocket } from "node:tls";
import { isDeepStrictEqual } from "node:util";
import type { AuditEvent } from "../audit/events/types.js";
import type { AuditLog } from "../audit/log.js";
import { formatAddress, type Peer } from "../common/address.js";
import { HOUR, MINUTE } from "../common/duration.js";
import { PosternError, serverStopping, toPosternError } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import type { Report } from "../contract/agent-link.js";
import type { Authorities } from "../identity/authorities.js";
import { lockOnAgent } from "../policy/locks.js";
import type { Registry } from "../store/registry.js";
import type { Servers } from "../store/servers.js";
import {
  agentIdIn,
  isDueForRenewal,
  issueCertificate,
  JOIN_AGAIN,
  notAnAgent,
} from "./certificates.js";
import { claimEvents } from "./claim-events.js";
import { laterReports } from "./later-reports.js";
import { Link } from "./link.js";
import { readOffers, withOffers, type Offers } from "./offers.js";
import type { AgentRecord, AgentRecords } from "./records.js";
import type { Routes } from "./routes.js";

/** Several processes of one agent can run at once, as when one drains and the next has started. */
const MAX_TUNNELS_PER_AGENT = 16;
const SEEN_IS_STORED_EVERY = HOUR;

export interface TunnelParts {
  readonly servers: Servers;
  readonly registry: Registry;
  readonly authorities: Authorities;
  readonly audit: AuditLog;
  readonly logger: Logger;
}

interface Tunnel {
  readonly link: Link;
  certificate: X509Certificate;
  offers?: Offers;
}

/** The tunnels that agents hold to this server: who gets one, and what each is told. */
export class Tunnels {
  /** By the agent's ID, the oldest first. */
  private readonly tunnels = new Map<string, Tunnel[]>();
  private readonly serving = new Set<Promise<void>>();
  private readonly timer = setInterval(() => this.tick(), MINUTE).unref();
  private readonly unwatch: (() => void)[];
  private telling: NodeJS.Immediate | undefined;
  private isClosed = false;

  constructor(
    private readonly parts: TunnelParts,
    private readonly records: AgentRecords,
    private readonly routes: Routes,
  ) {
    const { registry, servers, authorities } = parts;
    this.unwatch = [
      registry.onChange(() => (routes.isOutdated() ? this.review() : this.dismissBarred())),
      servers.onChange(() => void this.tellAll()),
    ];
    // So that the next phase cannot come before the agents have what they need for it.
    authorities.onRotation(() => this.tellAll());
  }

  /** Takes over a connection whose TLS handshake is done. */
  accept(socket: TLSSocket, peer: Peer): void {
    const serving = this.serve(socket, peer)
      .catch((err: unknown) => {
        socket.destroy();
        this.parts.logger.warn({ err }, "an agent's tunnel failed");
      })
      .finally(() => this.serving.delete(serving));
    this.serving.add(serving);
  }

  /** Those that are in working order. */
  of(agentId: string): Link[] {
    const links = (this.tunnels.get(agentId) ?? []).map(({ link }) => link);
    return links.filter((link) => link.isOpen && link.hasReported);
  }

  /** Follows a change of the agents, their tunnels or the databases. */
  review(): void {
    if (this.isClosed) return;
    this.dismissBarred();
    this.routes.update();
    // Once for all the changes of a moment, as when many agents come back together.
    this.telling ??= setImmediate(() => {
      this.telling = undefined;
      void this.tellAll();
    });
  }

  async close(): Promise<void> {
    this.isClosed = true;
    clearInterval(this.timer);
    for (const stop of this.unwatch) stop();
    for (const { link } of [...this.tunnels.values()].flat()) link.cut("the server stopped");
    await Promise.all(this.serving);
  }

  private async serve(socket: TLSSocket, peer: Peer): Promise<void> {
    const certificate = socket.getPeerX509Certificate();
    const link = new Link(socket, formatAddress(peer.remote));
    let agent: AgentRecord;
    try {
      if (certificate === undefined) throw notAnAgent();
      const id = agentIdIn(this.parts.authorities, certificate);
      // It may have joined through another server a moment ago.
      await this.records.refresh(id);
      agent = this.welcomeAgent(id);
    } catch (error) {
      this.parts.logger.debug({ err: error }, "an agent was refused a tunnel");
      link.refuse(toPosternError(error));
      return;
    }
    const tunnel: Tunnel = { link, certificate };
    this.tunnels.set(agent.id, [...(this.tunnels.get(agent.id) ?? []), tunnel]);
    const takeLater = laterReports(link, (report) => this.takeReport(agent, tunnel, report));
    const reason = await link.run(this.parts.servers.id, async (report) => {
      if (link.hasReported) takeLater(report);
      else await this.takeReport(agent, tunnel, report);
    });
    const left = (this.tunnels.get(agent.id) ?? []).filter((each) => each !== tunnel);
    if (left.length > 0) this.tunnels.set(agent.id, left);
    else this.tunnels.delete(agent.id);
    if (!link.hasReported) return;

    this.parts.logger.info({ agent: agent.id, name: agent.name, reason }, "an agent disconnected");
    this.record({ event: "agent.disconnect", ...keysOf(agent, link), reason });
    this.review();
    await this.storeSeen(agent.id, link);
    if (!this.isClosed) await this.storeOffers(agent);
  }

  private welcomeAgent(id: string): AgentRecord {
    if (this.isClosed) throw serverStopping();
    if ((this.tunnels.get(id)?.length ?? 0) >= MAX_TUNNELS_PER_AGENT) {
      throw new PosternError(
        "too_many",
        `the agent already has ${MAX_TUNNELS_PER_AGENT} tunnels to this server`,
        "Give each agent a data folder of its own.",
      );
    }
    const agent = this.records.get(id);
    const lock = lockOnAgent(this.parts.registry, id);
    if (lock !== undefined) throw lock;
    if (agent === undefined) throw removed();
    return agent;
  }

  private dismissBarred(): void {
    for (const [id, tunnels] of this.tunnels) {
      const bar = this.records.get(id) ? lockOnAgent(this.parts.registry, id) : removed();
      if (bar !== undefined) for (const { link } of tunnels) link.refuse(bar);
    }
  }

  private async takeReport(agent: AgentRecord, tunnel: Tunnel, report: Report): Promise<void> {
    const { link } = tunnel;
    tunnel.offers = readOffers(report, agent.scope);
    if (link.hasReported) return this.storeOffers(agent);

    const { version } = tunnel.offers;
    this.parts.logger.info({ agent: agent.id, name: agent.name, version }, "an agent connected");
    this.record({ event: "agent.connect", ...keysOf(agent, link), version });
    await this.storeOffers(agent, { seen: Date.now(), remoteAddress: link.remoteAddress });
    link.hasReported = true;
    this.review();
  }

  /** Of several processes of one agent, the newest that is not draining speaks for it. */
  private async storeOffers(agent: AgentRecord, news: Partial<AgentRecord> = {}): Promise<void> {
    const offers = this.tunnels
      .get(agent.id)
      ?.findLast((each) => each.offers && each.link.isOpen && !each.link.isDraining)?.offers;
    if (offers === undefined) return;
    await this.records.update(agent.id, (stored, { record }) => {
      const changed = { ...withOffers(stored, offers, Date.now()), ...news };
      if (isDeepStrictEqual(changed, stored)) return stored;
      const before = this.routes.standingOf(agent.id);
      claimEvents(agent, before, this.routes.standingOf(agent.id, changed)).forEach(record);
      return changed;
    });
  }

  private async tellAll(): Promise<void> {
    const { authorities, servers } = this.parts;
    const shared = {
      servers: servers.list().map(({ id }) => id),
      cas: authorities.trusted("host"),
    };
    const told = [...this.tunnels].flatMap(([id, tunnels]) => {
      const { serving, refused } = this.routes.standingOf(id);
      const state = { ...shared, serving: serving.map(({ metadata }) => metadata.name), refused };
      return tunnels
        .filter(({ link }) => link.isOpen && link.hasReported)
        .map((tunnel) => tunnel.link.tell({ ...state, cert: this.renewal(id, tunnel) }));
    });
    await Promise.all(told);
  }

  private renewal(id: string, tunnel: Tunnel): string | undefined {
    const { authorities } = this.parts;
    if (!isDueForRenewal(authorities, tunnel.certificate)) return undefined;
    const cert = issueCertificate(authorities, id, tunnel.certificate.publicKey);
    tunnel.certificate = new X509Certificate(cert);
    const expires = new Date(tunnel.certificate.validTo).toISOString();
    this.record({ event: "cert.create", user_kind: 3, cert_type: "agent", hosts: [id], expires });
    return cert;
  }

  private tick(): void {
    for (const { id, seen } of this.records.list()) {
      const [link] = this.of(id);
      if (link && Date.now() - seen > SEEN_IS_STORED_EVERY) void this.storeSeen(id, link);
    }
    this.records.dropExpired();
    void this.tellAll();
  }

  private async storeSeen(id: string, { heardAt }: Link): Promise<void> {
    await this.records
      .update(id, (stored) => ({ ...stored, seen: Math.max(stored.seen, heardAt) }))
      .catch((err: unknown) =>
        this.parts.logger.warn({ err }, "cannot store an agent's heartbeat"),
      );
  }

  private record(event: AuditEvent): void {
    // An event that cannot be written yet is kept, and the log says so.
    this.parts.audit.record(event).catch(() => undefined);
  }
}

function keysOf(
  { id, name }: AgentRecord,
  link: Link,
): Record<"host_id" | "node_name" | "addr.remote", string> {
  return { host_id: id, node_name: name, "addr.remote": link.remoteAddress };
}

function removed(): PosternError {
  return new PosternError("not_found", "the agent has been removed from the cluster", JOIN_AGAIN);
}
