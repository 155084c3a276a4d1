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
import { Request, Run, type Prepared } from "./request.js";
import type { SessionText } from "./session-text.js";
import { Source } from "./source.js";

/** A message that has been read, and what must be on record before it goes to the server. */
export interface Admission {
  readonly request: Request;
  /** Called once the whole batch is read, since a Parse's event depends on what follows it. */
  readonly record: (() => void) | undefined;
}

/** Reads a client's messages: what each one means, and which events stand for it. */
export class Intake {
  readonly #pipeline: Pipeline;
  readonly #text: SessionText;
  readonly #recorder: SessionRecorder;

  constructor(pipeline: Pipeline, text: SessionText, recorder: SessionRecorder) {
    this.#pipeline = pipeline;
    this.#text = text;
    this.#recorder = recorder;
  }

  /** Whether a message of this type has to wait for the server to answer earlier ones. */
  mustWait(type: number): boolean {
    const pipeline = this.#pipeline;
    if (type === Frontend.Sync || endsCopy(type)) return pipeline.isFull;
    if (pipeline.copyingIn) {
      const hex = type.toString(16).toUpperCase();
      throw malformed(`unexpected message type 0x${hex} during COPY from stdin`);
    }
    if (this.#text.mayRevert && pipeline.size > 0) return true;
    return pipeline.isFull || pipeline.readingMayChange;
  }

  /** Undefined if what the message names depends on answers that have not come yet. */
  read(type: number, message: Buffer): Admission | undefined {
    const request = new Request(type, this.#pipeline.segment, message.length);
    switch (type) {
      case Frontend.Query:
        return this.#query(request, message);
      case Frontend.Parse:
        return this.#parse(request, message);
      case Frontend.Bind:
        return this.#bind(request, message);
      case Frontend.Execute:
        return this.#execute(request, message);
      case Frontend.FunctionCall:
        return this.#call(request, message);
      case Frontend.Describe:
      case Frontend.Close:
        return this.#describeOrClose(request, message);
      default:
        return { request, record: undefined };
    }
  }

  #query(request: Request, message: Buffer): Admission {
    const source = this.#source(decodeQuery(message));
    const run = (request.run = new Run(source));
    const record = (): void => {
      run.ei = this.#recorder.query(source.text);
    };
    request.isStatement = true;
    return { request, record };
  }

  #parse(request: Request, message: Buffer): Admission {
    const { name, text, types } = decodeParse(message);
    const prepared: Prepared = { source: this.#source(text), types, firstRun: undefined };
    request.statementKey = this.#text.nameKey(name);
    request.prepared = prepared;

    const record = (): void => {
      if (prepared.firstRun && !this.#recorder.protocolEvents) return;
      const ei = this.#recorder.parse(this.#text.decode(name), prepared.source.text);
      prepared.firstRun ??= Object.assign(new Run(prepared.source), { ei });
    };
    request.isStatement = true;
    return { request, record };
  }

  #bind(request: Request, message: Buffer): Admission | undefined {
    const bind = decodeBind(message);
    const { names, segment } = this.#pipeline;
    const key = this.#text.nameKey(bind.statement);
    if (!names.knowsStatement(key, segment)) return undefined;

    const prepared = names.statement(key);
    const run = (request.run = new Run(prepared?.source));
    request.portalKey = this.#text.nameKey(bind.portal);
    if (prepared) prepared.firstRun ??= run;

    const record = (): void => {
      const statementName = this.#text.decode(bind.statement);
      const { parameters, base64 } = this.#text.parameters(bind, prepared?.types ?? []);
      const bound = { statementName, parameters, base64 };
      run.ei = prepared
        ? this.#recorder.query(prepared.source.text, bound)
        : this.#recorder.queryByName(bound);
      if (!this.#recorder.protocolEvents) return;
      this.#recorder.event({
        event: "db.session.postgres.statements.bind",
        statement_name: statementName,
        portal_name: this.#text.decode(bind.portal),
        parameters,
      });
    };
    request.isStatement = true;
    return { request, record };
  }

  #execute(request: Request, message: Buffer): Admission | undefined {
    const { portal } = decodeExecute(message);
    const { names, size } = this.#pipeline;
    const key = this.#text.nameKey(portal);
    if (size > 0 && !names.knowsPortal(key)) return undefined;

    const bound = names.portal(key);
    if (bound?.suspended) bound.since = performance.now();
    const run = (request.run = bound ?? new Run());
    if (bound) request.portalKey = key;
    if (bound && !this.#recorder.protocolEvents) return { request, record: undefined };

    const record = (): void => {
      const portalName = this.#text.decode(portal);
      if (!bound) run.ei = this.#recorder.queryByName({ portalName });
      if (!this.#recorder.protocolEvents) return;
      this.#recorder.event({
        event: "db.session.postgres.statements.execute",
        portal_name: portalName,
      });
    };
    request.isStatement = !bound;
    return { request, record };
  }

  #call(request: Request, message: Buffer): Admission {
    const { oid, values } = decodeFunctionCall(message);
    const run = (request.run = new Run());
    const record = (): void => {
      run.ei = this.#recorder.event({
        event: "db.session.postgres.function",
        function_oid: oid,
        function_args: values.map((value) => value && value.toString("base64")),
      });
    };
    request.isStatement = true;
    return { request, record };
  }

  #describeOrClose(request: Request, message: Buffer): Admission {
    const { isStatement, name } = decodeTarget(message);
    const isClose = request.type === Frontend.Close;
    if (isStatement) request.statementKey = this.#text.nameKey(name);
    else if (isClose) request.portalKey = this.#text.nameKey(name);
    if (!isClose || !this.#recorder.protocolEvents) return { request, record: undefined };

    const record = (): void => {
      this.#recorder.event({
        event: "db.session.postgres.statements.close",
        statement_name: isStatement ? this.#text.decode(name) : "",
        portal_name: isStatement ? "" : this.#text.decode(name),
      });
    };
    return { request, record };
  }

  #source(sql: Buffer): Source {
    return new Source(this.#text.decode(sql), this.#text.dialect);
  }
}
