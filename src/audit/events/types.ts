import type { Static } from "@sinclair/typebox";
import { CONNECTOR_KINDS } from "../../resources/kinds/connector-fields.js";
import { AGENT_EVENTS } from "./agents.js";
import { CLUSTER_EVENTS, SSO_LOGIN_CODES } from "./cluster.js";
import { DISCOVERY_EVENTS } from "./discovery.js";
import type { EventType } from "./keys.js";
import { LOG_EVENTS } from "./log.js";
import { SESSION_EVENTS, STATEMENT_EVENTS, type OUTCOMES } from "./session.js";
import { UPDATE_EVENTS } from "./updates.js";

export const EVENT_TYPES = {
  ...STATEMENT_EVENTS,
  ...SESSION_EVENTS,
  ...CLUSTER_EVENTS,
  ...UPDATE_EVENTS,
  ...AGENT_EVENTS,
  ...DISCOVERY_EVENTS,
  ...LOG_EVENTS,
};

export type EventName = keyof typeof EVENT_TYPES;
export type Outcome = (typeof OUTCOMES)[number];

/** So that callers can hand over the immutable lists of resources and grants. */
type Frozen<T> = T extends object ? { readonly [Key in keyof T]: Frozen<T[Key]> } : T;

export type KeysOf<Name extends EventName> = Frozen<Static<(typeof EVENT_TYPES)[Name]["keys"]>>;
export type EventOf<Name extends EventName> = Name extends unknown
  ? { readonly event: Name } & KeysOf<Name>
  : never;

/** An event outside a database session, as it is handed to `AuditLog.record`. */
export type AuditEvent = EventOf<
  | keyof typeof CLUSTER_EVENTS
  | keyof typeof AGENT_EVENTS
  | keyof typeof DISCOVERY_EVENTS
  | keyof typeof UPDATE_EVENTS
  | keyof typeof LOG_EVENTS
>;

/** An event of a database session, as it is handed to `SessionRecorder.event`. */
export type SessionEvent = EventOf<keyof typeof SESSION_EVENTS>;

export const UNSET_TIME = "0001-01-01T00:00:00Z";

export function codeFor(event: AuditEvent | SessionEvent): string {
  const isSso =
    event.event === "user.login" && CONNECTOR_KINDS.some((kind) => kind === event.method);
  const { code, failedCode = code } = isSso ? SSO_LOGIN_CODES : EVENT_TYPES[event.event];
  return "success" in event && !event.success ? failedCode : code;
}

/** The event's own keys as `,"key":value` text. Empty ones are left out unless they are required. */
export function encodeKeys({ event, ...given }: AuditEvent | SessionEvent): string {
  const { keys } = EVENT_TYPES[event] as unknown as EventType;
  const required: readonly string[] = keys.required ?? [];
  const entries = Object.entries<unknown>(given).filter(
    ([key, value]) => value !== undefined && (required.includes(key) || !isEmpty(value)),
  );
  if ("updated_by" in keys.properties && !entries.some(([key]) => key === "expires")) {
    entries.push(["expires", UNSET_TIME]);
  }
  return entries.map(([key, value]) => `,"${key}":${JSON.stringify(value)}`).join("");
}

export function isEmpty(value: unknown): boolean {
  return value === undefined || value === "" || (Array.isArray(value) && value.length === 0);
}
