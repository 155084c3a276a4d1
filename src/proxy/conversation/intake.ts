import type { SessionRecorder } from "../../audit/session-recorder.js";
import { malformed } from "../../wire/body.js";
import {
  decodeBind,
  decodeExecute,
  decodeFunctionCall,
  decodeParse,
  decodeQuery,
  decodeTarget,
  Frontend,
} from "../../wire/frontend.js";
import { endsCopy, type Pipeline } from "./pipeline.js";
import { ProtocolRequest, Execution, type Prepared } from "./request.js";
import type { SessionText } from "./session-text.js";
import { SqlText } from "./sql-text.js";

/** Reads a client's messages: what each one means, and which events stand for it. */
export class Intake {
  constructor(
    private readonly pipeline: Pipeline,
    private readonly text: SessionText,
    private readonly recorder: SessionRecorder,
  ) {}

  /** Whether a message of this type has to wait for the server to answer earlier ones. */
  mustWait(type: number): boolean {
    const pipeline = this.pipeline;
    if (type === Frontend.Sync || endsCopy(type)) return pipeline.isFull;
    if (pipeline.copyingIn) {
      const hex = type.toString(16).toUpperCase();
      throw malformed(`unexpected message type 0x${hex} during COPY from stdin`);
    }
    if (this.text.mayRevert && pipeline.size > 0) return true;
    return pipeline.isFull || pipeline.readingMayChange;
  }

  /** Undefined if what the message names depends on answers that have not come yet. */
  read(type: number, message: Buffer): ProtocolRequest | undefined {
    const request = new ProtocolRequest(type, this.pipeline.segment, message.length);
    switch (type) {
      case Frontend.Query:
        return this.query(request, message);
      case Frontend.Parse:
        return this.parse(request, message);
      case Frontend.Bind:
        return this.bind(request, message);
      case Frontend.Execute:
        return this.execute(request, message);
      case Frontend.FunctionCall:
        return this.call(request, message);
      case Frontend.Describe:
      case Frontend.Close:
        return this.describeOrClose(request, message);
      default:
        return request;
    }
  }

  private query(request: ProtocolRequest, message: Buffer): ProtocolRequest {
    const sql = this.sqlText(decodeQuery(message));
    const execution = (request.execution = new Execution(sql));
    request.record = (): void => {
      execution.ei = this.recorder.query(sql.text);
    };
    request.isStatement = true;
    return request;
  }

  private parse(request: ProtocolRequest, message: Buffer): ProtocolRequest {
    const { name, text, types } = decodeParse(message);
    const prepared: Prepared = { sql: this.sqlText(text), types, firstExecution: undefined };
    request.statementKey = this.text.nameKey(name);
    request.prepared = prepared;

    request.record = (): void => {
      if (prepared.firstExecution && !this.recorder.protocolEvents) return;
      const ei = this.recorder.parse(this.text.decode(name), prepared.sql.text);
      prepared.firstExecution ??= Object.assign(new Execution(prepared.sql), { ei });
    };
    request.isStatement = true;
    return request;
  }

  private bind(request: ProtocolRequest, message: Buffer): ProtocolRequest | undefined {
    const bind = decodeBind(message);
    const { names, segment } = this.pipeline;
    const key = this.text.nameKey(bind.statement);
    if (!names.knowsStatement(key, segment)) return undefined;

    const prepared = names.statement(key);
    const execution = (request.execution = new Execution(prepared?.sql));
    request.portalKey = this.text.nameKey(bind.portal);
    if (prepared) prepared.firstExecution ??= execution;

    request.record = (): void => {
      const statementName = this.text.decode(bind.statement);
      const { parameters, base64 } = this.text.parameters(bind, prepared?.types ?? []);
      const bound = { statementName, parameters, base64 };
      execution.ei = prepared
        ? this.recorder.query(prepared.sql.text, bound)
        : this.recorder.queryByName(bound);
      if (!this.recorder.protocolEvents) return;
      this.recorder.event({
        event: "db.session.postgres.statements.bind",
        statement_name: statementName,
        portal_name: this.text.decode(bind.portal),
        parameters,
      });
    };
    request.isStatement = true;
    return request;
  }

  private execute(request: ProtocolRequest, message: Buffer): ProtocolRequest | undefined {
    const { portal } = decodeExecute(message);
    const { names, size } = this.pipeline;
    const key = this.text.nameKey(portal);
    if (size > 0 && !names.knowsPortal(key)) return undefined;

    const bound = names.portal(key);
    if (bound?.suspended) bound.since = performance.now();
    const execution = (request.execution = bound ?? new Execution());
    if (bound) request.portalKey = key;
    if (bound && !this.recorder.protocolEvents) return request;

    request.record = (): void => {
      const portalName = this.text.decode(portal);
      if (!bound) execution.ei = this.recorder.queryByName({ portalName });
      if (!this.recorder.protocolEvents) return;
      this.recorder.event({
        event: "db.session.postgres.statements.execute",
        portal_name: portalName,
      });
    };
    request.isStatement = !bound;
    return request;
  }

  private call(request: ProtocolRequest, message: Buffer): ProtocolRequest {
    const { oid, values } = decodeFunctionCall(message);
    const execution = (request.execution = new Execution());
    request.record = (): void => {
      execution.ei = this.recorder.event({
        event: "db.session.postgres.function",
        function_oid: oid,
        function_args: values.map((value) => value && value.toString("base64")),
      });
    };
    request.isStatement = true;
    return request;
  }

  private describeOrClose(request: ProtocolRequest, message: Buffer): ProtocolRequest {
    const { isStatement, name } = decodeTarget(message);
    const isClose = request.type === Frontend.Close;
    if (isStatement) request.statementKey = this.text.nameKey(name);
    else if (isClose) request.portalKey = this.text.nameKey(name);
    if (!isClose || !this.recorder.protocolEvents) return request;

    request.record = (): void => {
      this.recorder.event({
        event: "db.session.postgres.statements.close",
        statement_name: isStatement ? this.text.decode(name) : "",
        portal_name: isStatement ? "" : this.text.decode(name),
      });
    };
    return request;
  }

  private sqlText(sql: Buffer): SqlText {
    return new SqlText(this.text.decode(sql), this.text.dialect);
  }
}
