import type { SessionRecorder } from "../../audit/session-recorder.js";
import {
  Backend,
  decodeCommandTag,
  decodeError,
  decodeParameterStatus,
  decodeParameterTypes,
} from "../../wire/backend.js";
import { malformed } from "../../wire/body.js";
import { Frontend } from "../../wire/frontend.js";
import { endsWithReady, type Pipeline } from "./pipeline.js";
import type { ProtocolRequest, Execution } from "./request.js";
import type { Results } from "./results.js";
import type { SessionText } from "./session-text.js";

const OUTSIDE_TRANSACTION = 0x49;

/** Pairs each message from the server with the request that it answers, and records the results. */
export class Answers {
  /** What the server said as it closed the connection. */
  fatalError: string | undefined;
  /** It was the backend that said so, and it has run nothing since. */
  aborted = false;
  inTransaction = false;
  /** The segment's last Execute. Its Sync commits it, and can still fail, as on a deferred check. */
  private lastExecuted: Execution | undefined;
  /** That Execute's tag, while its result waits for the Sync's answer. */
  private heldTag: string | undefined;
  /** Bytes of COPY data sent before the server asked for them. */
  private earlyCopyBytes = 0;

  constructor(
    private readonly pipeline: Pipeline,
    private readonly text: SessionText,
    private readonly recorder: SessionRecorder,
    private readonly results: Results,
  ) {}

  /** An Execute has run, and no Sync has committed it. */
  get awaitsSync(): boolean {
    return this.lastExecuted !== undefined;
  }

  message(type: number, size: number, body: Buffer): void {
    const request = this.pipeline.head;
    const execution = request?.execution;
    switch (type) {
      case Backend.DataRow:
        if (execution) execution.rows++;
        return;
      case Backend.CopyData:
        if (execution?.copy) execution.copy.bytes += size;
        return;
      case Backend.Ready:
        return this.ready(body[0] === OUTSIDE_TRANSACTION);
      case Backend.Error:
        return this.error(body);
      case Backend.ParameterStatus:
        return this.setting(body);
      default:
        if (request) this.answer(request, type, body);
    }
  }

  countCopyIn(bytes: number): void {
    const copy = this.pipeline.head?.execution?.copy;
    if (copy) copy.bytes += bytes;
    else if (this.pipeline.size > 0) this.earlyCopyBytes += bytes;
  }

  skipToSync(): void {
    this.pipeline.skipToSync(({ type, execution, portalKey }) => {
      // A portal that was bound may still run after the Sync, though this Execute does not.
      if (execution && (type !== Frontend.Execute || portalKey === undefined))
        this.results.skipped(execution);
    });
  }

  /** The connection has closed: whatever is still open gets its result. */
  close(): void {
    const unanswered = new Set<Execution>();
    const last = this.lastExecuted;
    const awaitsCommit = last?.suspended === true && this.pipeline.head?.type === Frontend.Sync;
    if (last && (this.heldTag !== undefined || awaitsCommit)) unanswered.add(last);
    for (const { execution, answered } of this.pipeline) {
      if (execution && !(answered && this.aborted)) unanswered.add(execution);
    }
    for (const execution of unanswered) {
      if (this.aborted) this.results.skipped(execution);
      else this.results.unknown(execution);
    }
    this.dropPortals();
  }

  private answer(request: ProtocolRequest, type: number, body: Buffer): void {
    const { names } = this.pipeline;
    const { execution, statementKey, portalKey, prepared } = request;
    switch (type) {
      case Backend.CommandComplete:
        return this.completed(request, decodeCommandTag(body));
      case Backend.EmptyQuery:
      case Backend.FunctionResult:
        return this.completed(request, undefined);
      case Backend.ParseComplete:
        this.expect(request, Frontend.Parse);
        if (statementKey !== undefined && prepared) names.statements.set(statementKey, prepared);
        return;
      case Backend.BindComplete:
        this.expect(request, Frontend.Bind);
        if (portalKey === undefined || !execution) return;
        this.abandon(names.portals.get(portalKey));
        names.portals.set(portalKey, execution);
        return;
      case Backend.CloseComplete:
        this.expect(request, Frontend.Close);
        if (statementKey !== undefined) names.statements.delete(statementKey);
        if (portalKey !== undefined) this.abandon(names.takePortal(portalKey));
        return;
      case Backend.ParameterDescription: {
        if (statementKey === undefined) return;
        const described = names.statements.get(statementKey);
        if (!described) return;
        names.statements.set(statementKey, { ...described, types: decodeParameterTypes(body) });
        return;
      }
      case Backend.RowDescription:
      case Backend.NoData:
        if (request.type === Frontend.Describe) this.pipeline.shift();
        return;
      case Backend.PortalSuspended:
        this.expect(request, Frontend.Execute);
        if (!execution) return;
        this.results.suspended(execution);
        this.lastExecuted = execution;
        // No Bind stands behind a cursor that SQL made, so each Execute on it is a whole run.
        if (portalKey === undefined) this.results.completed(execution);
        return;
      case Backend.CopyIn:
        if (execution) execution.copy = { direction: "in", bytes: this.earlyCopyBytes };
        this.earlyCopyBytes = 0;
        return this.pipeline.beginCopyIn();
      case Backend.CopyOut:
      case Backend.CopyBoth:
        if (execution)
          execution.copy = { direction: type === Backend.CopyOut ? "out" : "both", bytes: 0 };
    }
  }

  /** Names must not be tracked on a guess, so an answer that fits no request ends the session. */
  private expect(request: ProtocolRequest, type: number): void {
    if (request.type !== type) throw malformed("the database's answer does not fit the request");
    this.pipeline.shift();
  }

  private completed(request: ProtocolRequest, tag: string | undefined): void {
    const { execution } = request;
    request.answered = true;
    if (execution === undefined) return;
    if (tag !== undefined) this.followSql(request, execution, tag);
    if (request.type !== Frontend.Execute) return this.results.completed(execution, tag);

    this.lastExecuted = execution;
    if (this.pipeline.second?.type === Frontend.Sync) this.heldTag = tag;
    if (this.heldTag === undefined) this.results.completed(execution, tag);
    this.pipeline.shift();
  }

  /** SQL shares the names of statements and portals with the protocol. */
  private followSql(request: ProtocolRequest, execution: Execution, tag: string): void {
    if (!execution.sql?.changesReading) return;
    const { names } = this.pipeline;
    if (tag === "SET" && request.type === Frontend.Execute) {
      return this.text.assumeEncoding(execution.sql.encoding);
    }
    if (tag === "DEALLOCATE ALL" || tag === "DISCARD ALL") return names.forgetNamedStatements();
    if (tag !== "PREPARE" && tag !== "DEALLOCATE" && tag !== "DECLARE CURSOR") return;

    const name = execution.sql.nameIn(execution.results, tag);
    // Any name may now stand for another text, and no text is better than a wrong one.
    if (name === undefined) return names.forgetNamedStatements();
    const key = this.text.identifierKey(name);
    if (tag === "DECLARE CURSOR") this.abandon(names.takePortal(key));
    else names.statements.delete(key);
  }

  private error(body: Buffer): void {
    const { fatal, aborted, sqlstate, message } = decodeError(body);
    const error = this.text.decode(message);
    const request = this.pipeline.head;
    if (fatal) this.fatalError = `SQLSTATE ${sqlstate}`;
    // A pooler that gives up, or a PANIC, says nothing of how the statement ends.
    if (fatal && !aborted) return;
    this.aborted = aborted;
    this.pipeline.copyingIn = false;
    this.heldTag = undefined;
    if (request === undefined || (fatal && request.failed)) return;

    const execution =
      request.type === Frontend.Sync
        ? this.lastExecuted
        : (request.execution ?? request.prepared?.firstExecution);
    if (execution && request.refusal && !fatal) this.results.refused(execution, request.refusal);
    else if (execution) this.results.failed(execution, sqlstate, error);

    request.answered = request.failed = true;
    this.lastExecuted = undefined;
    if (request.type === Frontend.Sync || endsWithReady(request.type)) return;
    this.pipeline.shift();
    this.skipToSync();
  }

  private ready(outsideTransaction: boolean): void {
    if (this.heldTag !== undefined && this.lastExecuted) {
      this.results.completed(this.lastExecuted, this.heldTag);
    }
    this.heldTag = this.lastExecuted = undefined;
    this.earlyCopyBytes = 0;
    this.text.settle(outsideTransaction);

    // A COPY that fails early leaves Syncs that it was to swallow, each with an extra answer.
    const request = this.pipeline.head;
    if (request?.type === Frontend.Sync || request?.answered) this.pipeline.shift();
    this.pipeline.skipping = false;
    this.inTransaction = !outsideTransaction;
    if (outsideTransaction) this.dropPortals();
  }

  private setting(body: Buffer): void {
    const { name, value } = decodeParameterStatus(body);
    this.text.report(name, value);
    this.recorder.standardStrings = this.text.dialect.standardStrings;
  }

  private abandon(execution: Execution | undefined): void {
    if (execution) this.results.abandoned(execution);
  }

  private dropPortals(): void {
    const { portals } = this.pipeline.names;
    if (portals.size === 0) return;
    for (const execution of portals.values()) this.results.abandoned(execution);
    portals.clear();
  }
}
