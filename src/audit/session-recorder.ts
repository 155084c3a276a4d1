import { randomUUID } from "node:crypto";
import { hostname } from "node:os";
import { VERSION } from "../common/package.js";
import { NAMES_THE_SERVER } from "./events/session.js";
import { codeFor, encodeKeys, isEmpty, type Outcome, type SessionEvent } from "./events/types.js";
import { timestamp } from "./log/clock.js";
import type { LogWriter } from "./log/writer.js";
import { capValues } from "./parameters.js";
import { redactSetting } from "./redact/messages.js";
import type { Values } from "./redact/statement.js";
import { SessionRedactor } from "./session-redactor.js";

export interface SessionFields {
  readonly sid: string;
  readonly user: string;
  readonly user_id?: string;
  readonly user_roles?: readonly string[];
  readonly impersonator?: string;
  readonly impersonator_id?: string;
  readonly with_mfa?: string;
  readonly access_requests?: readonly string[];
  readonly db_service: string;
  readonly db_uri: string;
  readonly db_name: string;
  readonly db_user: string;
  readonly db_roles?: readonly string[];
  readonly db_type?: string;
  readonly db_origin?: string;
}

/** What all sessions share. The settings are changed in place, and so reach live sessions. */
export interface RecorderContext {
  readonly clusterName: string;
  readonly serverId: string;
  protocolEvents: boolean;
  maxParameterBytes: number;
  playback: boolean;
}

export interface Bind {
  readonly statementName: string;
  readonly parameters: Values;
  /** The positions, from 1, of the parameters that are given in base64. */
  readonly base64: readonly number[];
}

export interface StatementResult {
  readonly queryEi: number;
  readonly outcome: Outcome;
  readonly durationMs: number;
  readonly commandTag?: string;
  readonly rows?: number;
  readonly sqlstate?: string;
  readonly error?: string;
  readonly copy?: { readonly direction: "in" | "out" | "both"; readonly bytes: number };
  /** Not written: it lets the statement's secrets be taken out of `error`. */
  readonly queryText?: string;
}

export const UNANSWERED = {
  outcome: "unknown",
  error: "the session ended before the database answered",
} as const;

const HOSTNAME = JSON.stringify(hostname());
const QUERY = ',"event":"db.session.query","code":"TDB02I"';
const RESULT = ',"event":"db.session.result","code":"TDB10I"';
const PARSE = ',"event":"db.session.postgres.statements.parse","code":"TPG00I"';

const UID_DIGITS = 12;
const ZEROS = Array.from({ length: UID_DIGITS }, (_, count) => "0".repeat(count));

/** Escaping can make a text six times as long, which a single string may not be able to hold. */
const SLICE = 256 * 1024;

/** Writes one session's events straight as text. Each method returns the event's `ei`. */
export class SessionRecorder {
  /** The session's `standard_conforming_strings`, which decides where a secret ends. */
  standardStrings = true;
  /** The backend that a pooler has lent, so that the start after a crash can find it. */
  pooledPid: number | undefined;
  /** An event's `uid` is the session's random start followed by its `ei`. */
  private readonly uidStart = flat(`,"uid":"${randomUUID().slice(0, 24)}`);
  private readonly constantKeys: string;
  private readonly user: string;
  private readonly redactor = new SessionRedactor();

  constructor(
    private readonly writer: LogWriter,
    private readonly context: RecorderContext,
    fields: SessionFields,
    private nextEi: number,
  ) {
    this.user = fields.user;
    this.constantKeys = encodeConstantKeys(context, fields);
  }

  get protocolEvents(): boolean {
    return this.context.protocolEvents;
  }

  query(text: string, bind?: Bind): number {
    const redacted = this.redactor.statement(this.nextEi, text, bind?.parameters, this);
    const ei = this.begin(QUERY, ',"success":true,"db_query":');
    this.appendString(redacted?.sql ?? text);
    if (this.pooledPid !== undefined) this.writer.appendPart(`,"postgres_pid":${this.pooledPid}`);
    if (bind !== undefined) this.appendBind(bind, redacted?.parameters ?? bind.parameters);
    this.writer.append("}\n");
    return ei;
  }

  /** A run of a statement made by PREPARE, or of a cursor made by DECLARE. */
  queryByName(by: Bind | { readonly portalName: string }): number {
    if (!("portalName" in by)) return this.query("", by);
    const ei = this.begin(QUERY, ',"success":true,"db_query":"","portal_name":');
    this.appendString(by.portalName);
    this.writer.append("}\n");
    return ei;
  }

  parse(statementName: string, text: string): number {
    const redacted = this.redactor.statement(this.nextEi, text, undefined, this);
    const ei = this.begin(PARSE, ',"statement_name":');
    this.appendString(statementName);
    this.writer.appendPart(',"query":');
    this.appendString(redacted?.sql ?? text);
    this.writer.append("}\n");
    return ei;
  }

  result(result: StatementResult): number {
    const { outcome, commandTag, rows, sqlstate, error, copy } = result;
    let keys =
      outcome === "ok"
        ? ',"success":true,"outcome":"ok"'
        : `,"success":false,"outcome":"${outcome}"`;
    keys += `,"query_ei":${result.queryEi},"duration_ms":${milliseconds(result.durationMs)}`;
    if (commandTag) keys += `,"command_tag":${JSON.stringify(commandTag)}`;
    if (rows !== undefined && Number.isFinite(rows)) keys += `,"affected_records":${rows}`;
    if (copy) keys += `,"copy_direction":"${copy.direction}","copy_bytes":${copy.bytes}`;
    if (sqlstate) keys += `,"sqlstate":${JSON.stringify(sqlstate)}`;
    const ei = this.begin(RESULT, keys);
    if (error) {
      this.writer.appendPart(',"error":');
      this.appendString(this.redactor.error(error, result, this));
    }
    this.writer.append("}\n");
    return ei;
  }

  event(event: SessionEvent): number {
    const { serverId } = this.context;
    const server = NAMES_THE_SERVER.has(event.event)
      ? `,"server_id":${JSON.stringify(serverId)},"server_hostname":${HOSTNAME},"namespace":"default","server_version":"${VERSION}"`
      : "";
    const keys = this.completed(this.redactor.event(event));
    const ei = this.begin(`,"event":"${event.event}","code":"${codeFor(event)}"`, server);
    if (keys.event === "db.session.postgres.statements.bind") {
      const { parameters, ...rest } = keys;
      this.writer.appendPart(encodeKeys(rest as typeof keys));
      this.appendValues("parameters", parameters, []);
    } else if (keys.event === "db.session.postgres.function") {
      const { function_args: values = [], ...rest } = keys;
      this.writer.appendPart(encodeKeys(rest));
      const positions = values.map((_, index) => index + 1);
      if (values.length > 0) this.appendValues("function_args", values, positions);
    } else {
      this.writer.appendPart(encodeKeys(keys));
    }
    this.writer.append("}\n");
    return ei;
  }

  private completed(event: SessionEvent): SessionEvent {
    switch (event.event) {
      case "db.session.start":
        return { ...event, recording: this.context.playback ? undefined : "off" };
      case "db.session.end":
        return { participants: [this.user], ...event };
      default:
        return event;
    }
  }

  private begin(type: string, keys: string): number {
    const ei = this.nextEi++;
    const digits = ei.toString(16);
    const uidEnd = `${ZEROS[UID_DIGITS - digits.length] ?? ""}${digits}`;
    this.writer.appendPart(
      `{"ei":${ei}${type}${this.uidStart}${uidEnd}","time":"${timestamp()}${this.constantKeys}${keys}`,
    );
    return ei;
  }

  private appendBind({ statementName, base64 }: Bind, parameters: Values): void {
    const { writer } = this;
    if (statementName !== "") {
      writer.appendPart(',"statement_name":');
      this.appendString(statementName);
    }
    if (parameters.length === 0) return;
    this.appendValues("db_query_parameters", parameters, base64);
    if (base64.length > 0) writer.appendPart(`,"db_query_parameters_base64":[${base64.join()}]`);
  }

  private appendValues(key: string, given: Values, base64: readonly number[]): void {
    const { writer } = this;
    const { maxParameterBytes } = this.context;
    const cut = maxParameterBytes === 0 ? undefined : capValues(given, base64, maxParameterBytes);
    writer.appendPart(`,"${key}":[`);
    let separator = "";
    for (const value of cut?.values ?? given) {
      writer.appendPart(separator);
      if (value === null) writer.appendPart("null");
      else this.appendString(value);
      separator = ",";
    }
    writer.appendPart(cut?.capped[0] ? `],"${key}_capped":${JSON.stringify(cut.capped)}` : "]");
  }

  private appendString(text: string): void {
    if (text.length <= SLICE) {
      this.writer.appendPart(JSON.stringify(text));
      return;
    }
    this.writer.appendPart('"');
    for (let at = 0; at < text.length; at += SLICE) {
      this.writer.appendPart(JSON.stringify(text.slice(at, at + SLICE)).slice(1, -1));
    }
    this.writer.appendPart('"');
  }
}

/** From the quote that closes the time. */
function encodeConstantKeys(context: RecorderContext, fields: SessionFields): string {
  const keys = {
    cluster_name: context.clusterName,
    sid: fields.sid,
    user: fields.user,
    user_id: fields.user_id,
    user_kind: 1,
    user_roles: fields.user_roles,
    impersonator: fields.impersonator,
    impersonator_id: fields.impersonator_id,
    access_requests: fields.access_requests,
    with_mfa: fields.with_mfa,
    db_service: fields.db_service,
    db_protocol: "postgres",
    db_uri: fields.db_uri,
    db_name: redactSetting("database", fields.db_name),
    db_user: fields.db_user,
    db_roles: fields.db_roles,
    db_type: fields.db_type,
    db_origin: fields.db_origin,
  };
  // Even an empty `db_roles` says something: that the account is provisioned.
  const kept = Object.entries(keys).filter(
    ([key, value]) => key === "db_uri" || key === "db_roles" || !isEmpty(value),
  );
  return flat(`",${JSON.stringify(Object.fromEntries(kept)).slice(1, -1)}`);
}

/** A copy in one piece: a joined string is a tree, which every later write would walk again. */
function flat(text: string): string {
  return Buffer.from(text).toString();
}

/** To the microsecond, by whole numbers, which turn into text much faster than fractions do. */
function milliseconds(duration: number): string {
  const microseconds = duration > 0 ? Math.round(duration * 1000) : 0;
  const fraction = microseconds % 1000;
  const point = fraction < 10 ? ".00" : fraction < 100 ? ".0" : ".";
  return `${(microseconds - fraction) / 1000}${point}${fraction}`;
}
