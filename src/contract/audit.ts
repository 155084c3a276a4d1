import { Type, type Static, type TObject } from "@sinclair/typebox";
import { Fields, JSON_LINES, Name, OneOf, Sentence, Time, type Routes } from "./schema.js";

const Optional = Type.Optional.bind(Type);
const text = Type.String();
const count = Type.Integer();

/** The keys that viewers use. schemas/audit-event.schema.json has them all. */
export interface LoggedEvent {
  ei: number;
  event: string;
  code: string;
  uid: string;
  time: string;
  user?: string;
  sid?: string;
  db_service?: string;
  db_name?: string;
  db_user?: string;
  success?: boolean;
  error?: string;
  reason?: string;
  session_stop?: string;
  db_query?: string;
  db_query_parameters?: (string | null)[];
  db_query_parameters_base64?: number[];
  db_query_parameters_capped?: { position: number; length: number; sha256: string }[];
  /** Of a Parse. */
  query?: string;
  statement_name?: string;
  portal_name?: string;
  function_oid?: number;
  /** In a result: the `ei` of the query, Parse or FunctionCall that it answers. */
  query_ei?: number;
  outcome?: "ok" | "error" | "rolled_back" | "not_run" | "unknown";
  duration_ms?: number;
  command_tag?: string;
  affected_records?: number;
  sqlstate?: string;
  copy_direction?: "in" | "out" | "both";
  copy_bytes?: number;
  [key: string]: unknown;
}

const places = {
  from: Optional(Time),
  to: Optional(Time),
  user: Optional(Name),
  db_service: Optional(Name),
  db_name: Optional(Name),
  db_user: Optional(Name),
};

const filter = {
  ...places,
  type: Optional(
    Type.Array(Name, { maxItems: 100, description: "Event names; one may end with *" }),
  ),
  sid: Optional(Name),
  outcome: Optional(OneOf(["ok", "failed", "error", "rolled_back", "not_run", "unknown"])),
  grep: Optional(
    Type.String({ minLength: 1, maxLength: 1000, description: "Text in any value, in any case" }),
  ),
};

const shorten = Optional(
  Type.Integer({ minimum: 100, description: "Cuts each string to this many bytes, with a mark" }),
);
const last = Optional(Type.Integer({ minimum: 0, description: "Only the newest so many" }));
const paging = {
  limit: Optional(Type.Integer({ minimum: 1, maximum: 1000, description: "100 by default" })),
  cursor: Optional(Type.String({ maxLength: 100, description: "The previous page's `next`" })),
};

export type AuditFilter = Static<TObject<typeof filter>>;

const Activity = Fields({
  bucket_ms: count,
  buckets: Type.Array(Fields({ time: Time, events: count, failures: count })),
});
export type Activity = Static<typeof Activity>;

const Findings = Type.Array(Fields({ file: text, line: Optional(count), message: text }));

const Verification = Fields({
  ok: Type.Boolean(),
  time: Time,
  files: count,
  events: count,
  /** The newest sound checkpoint as `NUMBER:HASH`, for a later `--expect`. */
  checkpoint: Optional(text),
  problems: Findings,
  notes: Findings,
});
export type Verification = Static<typeof Verification>;

const AuditStatus = Fields({
  /** Why statements are being refused, if they are. */
  failure: Optional(text),
  public_key: text,
  /** `NUMBER:HASH` */
  checkpoint: text,
  first_file: text,
  file: text,
  sinks: Type.Array(
    Fields({
      name: text,
      type: text,
      caught_up: Type.Boolean(),
      file: Optional(text),
      failing_since: Optional(Time),
      error: Optional(text),
    }),
  ),
  /** The last check of the whole log since the server started. */
  verification: Optional(Verification),
});
export type AuditStatus = Static<typeof AuditStatus>;

const SessionSummary = Fields({
  sid: text,
  user: text,
  db_service: text,
  db_name: text,
  db_user: text,
  access_through: text,
  remote_address: text,
  started: Time,
  live: Type.Boolean(),
  ending: Optional(
    Type.Boolean({
      description: "It is closed, and the database has not confirmed that its work is over",
    }),
  ),
  ended: Optional(Time),
  reason: Optional(text),
  statements: Optional(count),
  can_play: Type.Boolean(),
  can_end: Type.Boolean(),
});
export type SessionSummary = Static<typeof SessionSummary>;

const SessionList = Fields({ sessions: Type.Array(SessionSummary), next: Optional(text) });
const LiveSessionList = Fields({
  ...SessionList.properties,
  /** Set while a server has dropped out, and may have sessions that are not listed. */
  warning: Optional(text),
});

const AnyEvent = Type.Unsafe<LoggedEvent>({ type: "object", description: "An audit event" });
const eventLines = { produces: JSON_LINES, response: AnyEvent };

export const AUDIT_ROUTES = {
  "GET /v1/audit/events": {
    summary: "A page of audit events, by default the newest first",
    query: Fields({
      ...filter,
      ...paging,
      order: Optional(OneOf(["newest", "oldest"])),
      shorten,
    }),
    produces: "application/json; charset=utf-8",
    response: Type.Object({
      events: Type.Array(AnyEvent),
      next: Optional(
        Type.String({ description: "There when the page is full. The next page may be empty" }),
      ),
    }),
  },
  "GET /v1/audit/export": {
    summary: "All matching audit events, oldest first, as JSON lines or CSV",
    query: Fields({
      ...filter,
      format: Optional(OneOf(["jsonl", "csv"])),
      last,
      shorten,
    }),
    ...eventLines,
  },
  "GET /v1/audit/tail": {
    summary: "Audit events as they happen, as JSON lines with empty lines to keep it open",
    query: Fields({ ...filter, last, shorten }),
    ...eventLines,
  },
  "GET /v1/audit/activity": {
    summary: "Counts of matching audit events over time",
    query: Fields({
      ...filter,
      buckets: Optional(Type.Integer({ minimum: 1, maximum: 1000, description: "60 by default" })),
    }),
    response: Activity,
  },
  "GET /v1/audit/status": {
    summary: "The audit log's health, public key, newest checkpoint and sinks",
    response: AuditStatus,
  },
  "POST /v1/audit/verify": {
    summary: "Reads the whole audit log and checks it against its checkpoints",
    body: Fields({
      expect: Optional(Fields({ number: count, hash: Name })),
      from_file: Optional(Name),
    }),
    response: Verification,
  },
  "GET /v1/sessions": { summary: "Live sessions", response: LiveSessionList },
  "DELETE /v1/sessions/:sid": {
    summary: "End a live session and cancel its statement",
    query: Fields({ reason: Optional(Sentence) }),
  },
  "GET /v1/recordings": {
    summary: "Past and live sessions, the newest start first",
    query: Fields({ ...places, ...paging }),
    response: SessionList,
  },
  "GET /v1/recordings/:sid": { summary: "One session, past or live", response: SessionSummary },
  "GET /v1/recordings/:sid/events": {
    summary: "A session's events as JSON lines; with `follow`, until it ends",
    query: Fields({ follow: Optional(Type.Boolean()), shorten }),
    ...eventLines,
  },
} as const satisfies Routes;
