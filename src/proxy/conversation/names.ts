import { Frontend } from "../../wire/frontend.js";
import { HeldTexts } from "./held-texts.js";
import type { Prepared, ProtocolRequest, Execution } from "./request.js";

/** Forgetting what a segment bound is safe: an Execute then waits for the server's answers. */
const MAX_SEGMENT_PORTALS = 10_000;

/**
 * What the names of statements and portals stand for on the server. A name changes only when the
 * server confirms it, so a Parse that it refused can never lend its text to a later Bind.
 */
export class Names {
  readonly statements = new HeldTexts<Prepared>();
  readonly portals = new HeldTexts<Execution>();
  /** The latest unanswered Parse or Close of each statement. */
  private readonly changing = new Map<string, ProtocolRequest>();
  /** Portals that the open segment binds or runs: if that fails, so does all that follows. */
  private readonly segmentPortals = new Map<string, Execution>();

  /** Whether a Bind in this segment can know its statement without waiting for answers. */
  knowsStatement(key: string, segment: number): boolean {
    return (this.changing.get(key)?.segment ?? segment) === segment;
  }

  statement(key: string): Prepared | undefined {
    const change = this.changing.get(key);
    return change === undefined ? this.statements.get(key) : change.prepared;
  }

  knowsPortal(key: string): boolean {
    return this.segmentPortals.has(key);
  }

  portal(key: string): Execution | undefined {
    return this.segmentPortals.get(key) ?? this.portals.get(key);
  }

  sent(request: ProtocolRequest): void {
    const { type, statementKey, portalKey, execution } = request;
    if (type === Frontend.Sync || this.segmentPortals.size > MAX_SEGMENT_PORTALS) {
      this.segmentPortals.clear();
    }
    if (statementKey !== undefined && (type === Frontend.Parse || type === Frontend.Close)) {
      this.changing.set(statementKey, request);
    }
    if (portalKey === undefined) return;
    if (execution === undefined) this.segmentPortals.delete(portalKey);
    else this.segmentPortals.set(portalKey, execution);
  }

  /** The server has answered or skipped the request. */
  settled(request: ProtocolRequest): void {
    const key = request.statementKey;
    if (key !== undefined && this.changing.get(key) === request) this.changing.delete(key);
  }

  /** SQL's DEALLOCATE ALL and DISCARD ALL leave the unnamed statement. */
  forgetNamedStatements(): void {
    const unnamed = this.statements.get("");
    this.statements.clear();
    if (unnamed !== undefined) this.statements.set("", unnamed);
  }

  takePortal(key: string): Execution | undefined {
    const execution = this.portals.get(key);
    this.portals.delete(key);
    if (this.segmentPortals.get(key) === execution) this.segmentPortals.delete(key);
    return execution;
  }
}
