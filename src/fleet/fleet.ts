import { randomUUID } from "node:crypto";
import type { Outbox } from "../audit/outbox.js";
import { PosternError } from "../common/errors.js";
import { quote } from "../common/suggest.js";
import type { AgentSummary, JoinRequest, TokenSummary } from "../contract/agents.js";
import { lockOnAgent } from "../policy/locks.js";
import type { Store } from "../store/store.js";
import type { Transaction } from "../store/transaction.js";
import { AgentRecords, type AgentRecord } from "./records.js";
import { Routes } from "./routes.js";
import { JoinTokens } from "./tokens.js";
import { Tunnels, type TunnelParts } from "./tunnels.js";

const MAX_AGENTS = 10_000;

interface FleetParts extends TunnelParts {
  readonly store: Store;
  readonly outbox: Outbox;
}

/** The cluster's agents, as a server knows them. */
export class Fleet {
  readonly tokens: JoinTokens;
  readonly routes: Routes;
  readonly tunnels: Tunnels;
  private readonly records: AgentRecords;

  private constructor(private readonly parts: FleetParts) {
    const { store, registry, authorities, outbox, logger } = parts;
    this.tokens = new JoinTokens(store, authorities);
    this.records = new AgentRecords(store, outbox, () => this.tunnels.review(), logger);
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

  /** Uses the token up by one join, and gives the new agent's ID. */
  async join(
    transaction: Transaction,
    { token: secret, name, version }: JoinRequest,
    remoteAddress: string,
  ): Promise<{ id: string; token: TokenSummary }> {
    if (this.records.size >= MAX_AGENTS) throw tooManyAgents();
    const token = await this.tokens.use(transaction, secret);
    if (token === undefined) throw unknownToken();
    const id = randomUUID();
    this.records.put(transaction, id, {
      id,
      name,
      version,
      tokenId: token.id,
      scope: token.scope,
      joined: Date.now(),
      seen: Date.now(),
      remoteAddress,
      claims: [],
      selectors: [],
      refused: [],
    });
    return { id, token };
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
  remove(transaction: Transaction, idOrName: string): AgentRecord {
    const byId = this.records.get(idOrName);
    const [agent, second] = byId ? [byId] : this.records.list().filter((a) => a.name === idOrName);
    const hint = "`postern agents ls` shows each one's ID.";
    if (agent === undefined) {
      throw new PosternError("not_found", `there is no agent ${quote(idOrName)}`, hint);
    }
    if (second !== undefined) {
      throw new PosternError("conflict", `several agents are named ${quote(idOrName)}`, hint);
    }
    this.records.put(transaction, agent.id, undefined);
    return agent;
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
