import { randomUUID } from "node:crypto";
import type { AuditLog } from "../audit/log.js";
import { PosternError } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import { quote } from "../common/suggest.js";
import type { AgentSummary, Joined, JoinRequest } from "../contract/agents.js";
import type { Authorities } from "../identity/authorities.js";
import { provenKey } from "../pki/certificate-request.js";
import { lockOnAgent } from "../policy/locks.js";
import type { Registry } from "../store/registry.js";
import type { Servers } from "../store/servers.js";
import type { Store } from "../store/store.js";
import { issueCertificate } from "./certificates.js";
import { AgentRecords, type AgentRecord } from "./records.js";
import { Routes } from "./routes.js";
import { JoinTokens, type Actor } from "./tokens.js";
import { Tunnels } from "./tunnels.js";

const MAX_AGENTS = 10_000;

export interface FleetParts {
  readonly store: Store;
  readonly servers: Servers;
  readonly registry: Registry;
  readonly authorities: Authorities;
  readonly audit: AuditLog;
  readonly logger: Logger;
}

/** The cluster's agents, as a server knows them. */
export class Fleet {
  readonly tokens: JoinTokens;
  readonly routes: Routes;
  readonly tunnels: Tunnels;
  private readonly records: AgentRecords;

  private constructor(private readonly parts: FleetParts) {
    const { store, registry, authorities, audit, logger } = parts;
    this.tokens = new JoinTokens(store, authorities, audit);
    this.records = new AgentRecords(store, () => this.tunnels.review(), logger);
    this.routes = new Routes(
      registry,
      () => this.records.list(),
      (id) => this.tunnels.of(id),
    );
    this.tunnels = new Tunnels(parts, this.records, this.routes);
  }

  static async open(parts: FleetParts): Promise<Fleet> {
    const fleet = new Fleet(parts);
    await fleet.records.open();
    return fleet;
  }

  async join({ token, name, version, csr }: JoinRequest, remoteAddress: string): Promise<Joined> {
    const { authorities, audit } = this.parts;
    const publicKey = provenKey(csr);
    const isFull = this.records.size >= MAX_AGENTS;
    const found = isFull ? undefined : await this.tokens.use(token);
    const event = {
      event: "instance.join",
      "addr.remote": remoteAddress,
      node_name: name,
      role: "Db",
      method: "token",
      token_name: found?.id,
      token_expires: found?.expires ?? "0001-01-01T00:00:00Z",
    } as const;
    if (found === undefined) {
      const refusal = isFull ? tooManyAgents() : unknownToken();
      await audit.record({ ...event, success: false, error: refusal.message });
      throw refusal;
    }
    const id = randomUUID();
    await this.records.update(id, () => ({
      id,
      name,
      version,
      tokenId: found.id,
      scope: found.scope,
      joined: Date.now(),
      seen: Date.now(),
      remoteAddress,
      claims: [],
      selectors: [],
      refused: [],
    }));
    await audit.record({ ...event, success: true, host_id: id });
    const cert = issueCertificate(authorities, id, publicKey);
    return { id, cert, host_cas: authorities.trusted("host") };
  }

  has(id: string): boolean {
    return this.records.get(id) !== undefined;
  }

  nameOf(id: string): string | undefined {
    return this.records.get(id)?.name;
  }

  list(): AgentSummary[] {
    return this.records.list().map((agent) => this.summaryOf(agent));
  }

  /** Forgets an agent: its certificate opens nothing any more, and its claims are free. */
  async remove(idOrName: string, actor: Actor): Promise<void> {
    const byId = this.records.get(idOrName);
    const [agent, second] = byId ? [byId] : this.records.list().filter((a) => a.name === idOrName);
    const hint = "`postern agents ls` shows each one's ID.";
    if (agent === undefined) {
      throw new PosternError("not_found", `there is no agent ${quote(idOrName)}`, hint);
    }
    if (second !== undefined) {
      throw new PosternError("conflict", `several agents are named ${quote(idOrName)}`, hint);
    }
    const { id, name } = agent;
    await this.records.update(id, () => undefined);
    await this.parts.audit.record({
      event: "agent.delete",
      ...actor,
      host_id: id,
      node_name: name,
    });
  }

  async close(): Promise<void> {
    await this.tunnels.close();
    await this.records.close();
  }

  private summaryOf(agent: AgentRecord): AgentSummary {
    const links = this.tunnels.of(agent.id);
    const { serving, refused } = this.routes.standingOf(agent.id);
    const presence = links.every((link) => link.isDraining) ? "draining" : "online";
    const absence = lockOnAgent(this.parts.registry, agent.id) ? "locked" : "offline";
    const heard = Math.max(agent.seen, ...links.map((link) => link.heardAt));
    return {
      id: agent.id,
      name: agent.name,
      version: agent.version,
      status: links.length > 0 ? presence : absence,
      remote_address: agent.remoteAddress,
      joined: new Date(agent.joined).toISOString(),
      last_heartbeat: new Date(heard).toISOString(),
      token_id: agent.tokenId,
      scope: agent.scope,
      databases: serving.map(({ metadata }) => metadata.name).sort(),
      refused,
    };
  }
}

function unknownToken(): PosternError {
  return new PosternError(
    "access_denied",
    "the join token is unknown, used up or expired",
    "Get a new one with `postern tokens add --type db`.",
  );
}

function tooManyAgents(): PosternError {
  return new PosternError(
    "conflict",
    `the cluster already has ${MAX_AGENTS} agents`,
    "Remove those that are gone with `postern agents rm`.",
  );
}
