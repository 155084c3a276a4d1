import { Type } from "@sinclair/typebox";
import {
  actor,
  connection,
  count,
  eventType,
  flag,
  optional,
  status,
  text,
  texts,
  time,
  traits,
} from "./keys.js";

const caller = { ...actor, ...connection };
const agent = { host_id: text, node_name: text };

export const AGENT_EVENTS = {
  "join_token.create": eventType("TJT00I", "A join token was made; `name` is its ID", {
    ...caller,
    name: text,
    expires: time,
    roles: texts,
    join_method: text,
    max_joins: optional(count),
    scope: Type.Object({
      addresses: optional(texts),
      labels: optional(traits),
      allow_ca: optional(flag),
      allow_insecure: optional(flag),
    }),
  }),
  "join_token.delete": eventType("PJT01I", "A join token was removed", { ...caller, name: text }),
  "instance.join": eventType(["TJ002I", "TJ002E"], "An agent joined, or was refused", {
    ...connection,
    ...status,
    host_id: optional(text),
    node_name: text,
    role: text,
    method: text,
    token_name: optional(text),
    token_expires: time,
  }),
  "agent.connect": eventType("PAG01I", "An agent opened a tunnel to this server", {
    ...connection,
    ...agent,
    version: text,
  }),
  "agent.disconnect": eventType("PAG02I", "An agent's tunnel closed", {
    ...connection,
    ...agent,
    reason: text,
  }),
  "agent.claim": eventType(["PAG03I", "PAG03W"], "An agent got a database, or was refused it", {
    ...agent,
    ...status,
    db_service: text,
    db_uri: optional(text),
    db_labels: optional(Type.Record(text, text)),
  }),
  "agent.delete": eventType("PAG04I", "An agent was removed", { ...caller, ...agent }),
};
