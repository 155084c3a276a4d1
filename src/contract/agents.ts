import { Type, type Static } from "@sinclair/typebox";
import { Duration, Fields, Name, OneOf, Pems, Time, type Routes } from "./schema.js";

/** What an agent that joins with a token may claim. A limit that is left out is no limit. */
const TokenScope = Fields({
  /** `HOST` or `HOST:PORT`, with `*` for any text. */
  addresses: Type.Optional(Type.Array(Name, { minItems: 1, maxItems: 256 })),
  /** For each label, the patterns of which its value must match one. */
  labels: Type.Optional(
    Type.Record(Type.String(), Type.Array(Name, { minItems: 1, maxItems: 256 }), {
      minProperties: 1,
      maxProperties: 256,
    }),
  ),
  allow_ca: Type.Optional(Type.Boolean()),
  allow_insecure: Type.Optional(Type.Boolean()),
});
export type TokenScope = Static<typeof TokenScope>;

const NewToken = Fields({
  type: OneOf(["db"]),
  ttl: Type.Optional(Duration),
  max_joins: Type.Optional(Type.Integer({ minimum: 1, maximum: 10_000 })),
  scope: Type.Optional(TokenScope),
});

const TokenSummary = Type.Object({
  id: Type.String(),
  type: OneOf(["db"]),
  expires: Time,
  created_by: Type.String(),
  joins_left: Type.Optional(Type.Integer()),
  scope: TokenScope,
});
export type TokenSummary = Static<typeof TokenSummary>;

const CreatedToken = Type.Object({
  token: Type.String(),
  ca_pin: Type.String(),
  proxy: Type.String(),
  ...TokenSummary.properties,
});
export type CreatedToken = Static<typeof CreatedToken>;

const TokenList = Type.Object({ tokens: Type.Array(TokenSummary) });

const JoinRequest = Type.Object({
  token: Type.String({ maxLength: 1024 }),
  name: Type.String({ pattern: "^[\\w.-]{1,253}$" }),
  version: Type.String({ maxLength: 64 }),
  csr: Type.String({ maxLength: 16_384 }),
});
export type JoinRequest = Static<typeof JoinRequest>;

const AgentSummary = Type.Object({
  id: Type.String(),
  name: Type.String(),
  version: Type.String(),
  status: OneOf(["online", "draining", "offline", "locked"]),
  remote_address: Type.String(),
  joined: Time,
  last_heartbeat: Time,
  token_id: Type.String(),
  scope: TokenScope,
  databases: Type.Array(Type.String()),
  refused: Type.Array(Type.Object({ database: Type.String(), reason: Type.String() })),
});
export type AgentSummary = Static<typeof AgentSummary>;

const AgentList = Type.Object({ agents: Type.Array(AgentSummary) });

export const AGENT_ROUTES = {
  "POST /v1/tokens": { summary: "Make a join token", body: NewToken, response: CreatedToken },
  "GET /v1/tokens": { summary: "List the join tokens", response: TokenList },
  "DELETE /v1/tokens/:name": { summary: "Remove a join token" },
  "POST /v1/agents/join": {
    summary: "Get an agent's certificate for a join token",
    public: true,
    body: JoinRequest,
    response: Type.Object({ id: Type.String(), cert: Type.String(), host_cas: Pems }),
  },
  "GET /v1/agents": { summary: "List the agents", response: AgentList },
  "DELETE /v1/agents/:name": { summary: "Remove an agent" },
  "GET /v1/webapi/scripts/:name": {
    summary: "The script of an installer",
    public: true,
    params: { name: Type.String({ maxLength: 255 }) },
    produces: "text/plain; charset=utf-8",
  },
} as const satisfies Routes;
