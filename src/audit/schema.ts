import { Type, type TProperties } from "@sinclair/typebox";
import { SSO_LOGIN_CODES } from "./events/cluster.js";
import { count, text, time, type EventType } from "./events/keys.js";
import {
  NAMES_THE_SERVER,
  SERVER_KEYS,
  SESSION_EVENTS,
  SESSION_KEYS,
  STATEMENT_EVENTS,
} from "./events/session.js";
import { EVENT_TYPES } from "./events/types.js";

const COMMON_KEYS = {
  ei: count,
  code: text,
  uid: Type.String({ format: "uuid" }),
  time,
  cluster_name: text,
};

/** The JSON Schema of one line of the log. It is strict: a later release ships a wider one. */
export function auditEventSchema(): object {
  const types = Object.entries(EVENT_TYPES) as unknown as [string, EventType][];
  return {
    $schema: "http://json-schema.org/draft-07/schema#",
    title: "postern audit event",
    type: "object",
    required: ["event"],
    properties: { event: { enum: types.map(([name]) => name) } },
    allOf: types.map(([name]) => ({
      if: { properties: { event: { const: name } } },
      then: { $ref: `#/definitions/${name}` },
    })),
    definitions: Object.fromEntries(types.map(([name, type]) => [name, definitionOf(name, type)])),
  };
}

function definitionOf(name: string, { code, failedCode, when, keys }: EventType): object {
  const others = name === "user.login" ? Object.values(SSO_LOGIN_CODES) : [];
  const properties: TProperties = {
    event: Type.Literal(name),
    ...COMMON_KEYS,
    code: Type.Unsafe({ enum: [code, failedCode ?? [], others].flat() }),
    ...((name in SESSION_EVENTS || name in STATEMENT_EVENTS) && SESSION_KEYS),
    ...(NAMES_THE_SERVER.has(name) && SERVER_KEYS),
    ...keys.properties,
  };
  return Type.Object(properties, { description: when, additionalProperties: false });
}
