import { Type } from "@sinclair/typebox";
import {
  actor,
  connection,
  count,
  counts,
  eventType,
  flag,
  oneOf,
  optional,
  status,
  text,
  texts,
  time,
} from "./keys.js";

/** What every event of a database session carries. */
export const SESSION_KEYS = {
  ...actor,
  sid: text,
  db_service: optional(text),
  db_protocol: Type.Literal("postgres"),
  db_uri: text,
  db_name: optional(text),
  db_user: optional(text),
  db_roles: optional(texts),
  db_type: optional(text),
  db_origin: optional(text),
};

export const OUTCOMES = ["ok", "error", "rolled_back", "not_run", "unknown"] as const;

const values = Type.Array(Type.Union([text, Type.Null()]));
const positions = Type.Array(Type.Integer({ minimum: 1 }));
/** A value that the cap on parameters cut short: its full length in bytes, and its digest. */
const capped = Type.Array(Type.Object({ position: count, length: count, sha256: text }));

/** Written by the recorder's own methods, straight as text. */
export const STATEMENT_EVENTS = {
  "db.session.query": eventType("TDB02I", "A Query or a Bind, before the database sees it", {
    success: flag,
    db_query: text,
    statement_name: optional(text),
    portal_name: optional(text),
    db_query_parameters: optional(values),
    db_query_parameters_base64: optional(positions),
    db_query_parameters_capped: optional(capped),
    postgres_pid: optional(Type.Integer()),
  }),
  "db.session.result": eventType("TDB10I", "A statement completed, failed or was skipped", {
    ...status,
    query_ei: count,
    outcome: oneOf(...OUTCOMES),
    duration_ms: Type.Number({ minimum: 0 }),
    command_tag: optional(text),
    affected_records: optional(count),
    sqlstate: optional(text),
    copy_direction: optional(oneOf("in", "out", "both")),
    copy_bytes: optional(count),
  }),
  "db.session.postgres.statements.parse": eventType(
    "TPG00I",
    "A Parse without its Bind; with `protocol_events`, every Parse",
    { statement_name: text, query: text },
  ),
};

export const SESSION_EVENTS = {
  "db.session.start": eventType(["TDB00I", "TDB00W"], "A session began, or was refused", {
    ...status,
    ...connection,
    access_through: optional(oneOf("proxy_service", "webui")),
    startup_parameters: optional(Type.Record(text, text)),
    postgres_pid: optional(Type.Integer()),
    user_traits: optional(Type.Record(text, texts)),
    user_agent: optional(text),
    recording: optional(Type.Literal("off")),
  }),
  "db.session.ending": eventType(
    "TDB01W",
    "A session is closed, and the database has not confirmed that its work is over",
    { reason: text, message: text, error: text, postgres_pid: optional(Type.Integer()) },
  ),
  "db.session.end": eventType("TDB01I", "A session ended", {
    ...connection,
    reason: text,
    unconfirmed: optional(Type.Literal(true)),
    session_start: time,
    session_stop: time,
    participants: optional(texts),
    statements: optional(count),
    refused_statements: optional(count),
    bytes_from_client: optional(count),
    bytes_to_client: optional(count),
  }),
  "client.disconnect": eventType("T3006I", "postern ended a session, and why", {
    ...connection,
    reason: text,
  }),
  "db.session.query.failed": eventType("TDB02W", "A message over the size limit was refused", {
    ...status,
    db_query: text,
  }),
  "db.session.malformed_packet": eventType("TDB06I", "The client broke the protocol", {
    payload: optional(text),
    error: optional(text),
  }),
  "db.session.postgres.function": eventType("TPG04I", "A FunctionCall, as for large objects", {
    function_oid: count,
    function_args: optional(values),
    function_args_capped: optional(capped),
  }),
  "db.session.postgres.statements.bind": eventType("TPG01I", "A Bind, with `protocol_events`", {
    statement_name: text,
    portal_name: text,
    parameters: values,
    parameters_capped: optional(capped),
  }),
  "db.session.postgres.statements.execute": eventType(
    "TPG02I",
    "An Execute, with `protocol_events`",
    { portal_name: text },
  ),
  "db.session.postgres.statements.close": eventType("TPG03I", "A Close, with `protocol_events`", {
    statement_name: text,
    portal_name: text,
  }),
  "db.session.user.create": eventType(
    ["TDB08I", "TDB08W"],
    "A database account was created or enabled",
    { ...status, username: text, roles: texts },
  ),
  "db.session.user.deactivate": eventType(
    ["TDB09I", "TDB09W"],
    "A database account was disabled or dropped",
    { ...status, username: text, delete: flag },
  ),
  "db.session.user.revoke": eventType(
    "TDB20I",
    "What a database account had gained was taken back",
    { username: text, revoked: texts },
  ),
  "db.session.user.rename": eventType(
    "TDB21I",
    "An earlier person's database account was renamed, to free its name",
    { username: text, new_name: text },
  ),
  "db.session.permissions.update": eventType("TDB07I", "Object permissions were granted", {
    permission_summary: Type.Array(Type.Object({ permission: text, counts })),
    affected_object_counts: counts,
  }),
};

/** The session events that also name the server. */
export const SERVER_KEYS = {
  server_id: text,
  server_hostname: text,
  namespace: text,
  server_version: text,
};
export const NAMES_THE_SERVER: ReadonlySet<string> = new Set([
  "db.session.start",
  "client.disconnect",
]);
