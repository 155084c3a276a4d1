import { formatAddress } from "../../common/address.js";
import { DAY, MINUTE } from "../../common/duration.js";
import {
  AgentList,
  CreatedToken,
  Joined,
  JoinRequest,
  NewToken,
  TokenList,
} from "../../contract/agents.js";
import { requireRule } from "../../policy/rules.js";
import { requireAuditLog } from "../audited.js";
import { actorFields } from "../caller.js";
import type { ApiContext } from "../context.js";
import { underRule } from "../mfa/admin-actions.js";
import { publicRoute, route, type App } from "../route.js";
import { lifetimeOf } from "../times.js";
import { ByName } from "./params.js";

const USUAL_TOKEN_LIFETIME = 30 * MINUTE;
const LONGEST_TOKEN_LIFETIME = 365 * DAY;

export function tokenRoutes(app: App, context: ApiContext): void {
  const { tokens } = context.fleet;
  const path = "/v1/tokens";

  route(
    app,
    {
      method: "POST",
      path,
      summary: "Make a join token",
      body: NewToken,
      response: CreatedToken,
      adminAction: underRule("token", "create"),
    },
    async ({ caller, body }) => {
      requireRule(caller.access, "token", "create");
      requireAuditLog(context);
      const ttl = lifetimeOf(body.ttl, LONGEST_TOKEN_LIFETIME) ?? USUAL_TOKEN_LIFETIME;
      const created = await tokens.create({ ...body, ttl }, actorFields(caller));
      return { ...created, proxy: context.publicAddress };
    },
  );

  route(
    app,
    { method: "GET", path, summary: "List the join tokens", response: TokenList },
    async ({ caller }) => {
      requireRule(caller.access, "token", "list");
      return { tokens: await tokens.list() };
    },
  );

  route(
    app,
    {
      method: "DELETE",
      path: `${path}/:name`,
      summary: "Remove a join token",
      adminAction: underRule("token", "delete"),
      params: ByName,
    },
    async ({ caller, params }) => {
      requireRule(caller.access, "token", "delete");
      requireAuditLog(context);
      await tokens.remove(params.name, actorFields(caller));
    },
  );
}

export function agentRoutes(app: App, context: ApiContext): void {
  const { fleet } = context;
  const path = "/v1/agents";

  publicRoute(
    app,
    {
      method: "POST",
      path: `${path}/join`,
      summary: "Get an agent's certificate for a join token",
      body: JoinRequest,
      response: Joined,
    },
    ({ client, body }) => {
      requireAuditLog(context);
      return fleet.join(body, formatAddress(client.peer.remote));
    },
  );

  route(
    app,
    { method: "GET", path, summary: "List the agents", response: AgentList },
    ({ caller }) => {
      requireRule(caller.access, "db_server", "list");
      return { agents: fleet.list() };
    },
  );

  route(
    app,
    {
      method: "DELETE",
      path: `${path}/:name`,
      summary: "Remove an agent",
      adminAction: underRule("db_server", "delete"),
      params: ByName,
    },
    async ({ caller, params }) => {
      requireRule(caller.access, "db_server", "delete");
      requireAuditLog(context);
      await fleet.remove(params.name, actorFields(caller));
    },
  );
}
