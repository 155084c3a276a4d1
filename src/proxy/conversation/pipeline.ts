import { Frontend } from "../../wire/frontend.js";
import { Names } from "./names.js";
import type { ProtocolRequest } from "./request.js";

/** Past this many unanswered messages, the client waits for the server. */
const MAX_UNANSWERED = 65_536;

/** The messages that await an answer, oldest first, and the state that they leave the server in. */
export class Pipeline {
  readonly names = new Names();
  segment = 0;
  /** An extended-protocol message has failed and no Sync has followed: the server ignores all. */
  skipping = false;
  /** The server is reading COPY data, and the client has not sent its end. */
  copyingIn = false;
  /** An unanswered statement may change how the next one is to be read. */
  readingMayChange = false;
  private requests: (ProtocolRequest | undefined)[] = [];
  private first = 0;
  private bytes = 0;

  get head(): ProtocolRequest | undefined {
    return this.requests[this.first];
  }

  get second(): ProtocolRequest | undefined {
    return this.requests[this.first + 1];
  }

  get size(): number {
    return this.requests.length - this.first;
  }

  /** About how much memory the unanswered messages and the named statements take. */
  get heldBytes(): number {
    return this.bytes + this.names.statements.bytes + this.names.portals.bytes;
  }

  get isFull(): boolean {
    return this.size >= MAX_UNANSWERED;
  }

  /** The server holds back its answers to extended-protocol messages until a Sync or a Flush. */
  get needsFlush(): boolean {
    const last = this.requests.findLast((request) => request && !endsCopy(request.type));
    return last !== undefined && last.type !== Frontend.Sync && !endsWithReady(last.type);
  }

  push(request: ProtocolRequest): void {
    const { type } = request;
    if (this.copyingIn) {
      // Only a Sync, which the server ignores here, or the end of the data gets this far.
      if (endsCopy(type)) this.copyingIn = false;
      return;
    }
    if (endsCopy(type) && this.size === 0) return;

    this.requests.push(request);
    this.bytes += request.bytes;
    this.names.sent(request);
    if (type === Frontend.Sync) {
      this.segment++;
      this.skipping = false;
    } else if (type === Frontend.Query || type === Frontend.Execute) {
      this.readingMayChange ||= request.execution?.sql?.changesReading === true;
    }
  }

  shift(): void {
    do {
      const request = this.head;
      if (request !== undefined) this.forget(request);
      this.requests[this.first++] = undefined;
      // Outside a COPY the server ignores CopyDone and CopyFail.
    } while (endsCopy(this.head?.type));

    if (this.size <= 0) this.readingMayChange = false;
    if (this.size <= 0 || this.first >= MAX_UNANSWERED) {
      this.requests.splice(0, this.first);
      this.first = 0;
    }
  }

  /** Drops what the server skips after an error: everything before the next Sync. */
  skipToSync(skipped: (request: ProtocolRequest) => void): void {
    for (let request = this.head; request?.type !== Frontend.Sync; request = this.head) {
      if (request === undefined) {
        this.skipping = true;
        return;
      }
      skipped(request);
      this.shift();
    }
  }

  /** The head has begun COPY FROM STDIN. It swallows the Syncs sent before the end of its data. */
  beginCopyIn(): void {
    const from = this.first + 1;
    let end = from;
    while (this.requests[end]?.type === Frontend.Sync) end++;
    const next = this.requests[end];
    this.copyingIn = next === undefined;
    const swallowed = this.requests.splice(from, end - from + (endsCopy(next?.type) ? 1 : 0));
    for (const request of swallowed) if (request) this.forget(request);
  }

  *[Symbol.iterator](): Generator<ProtocolRequest> {
    for (const request of this.requests) if (request !== undefined) yield request;
  }

  private forget(request: ProtocolRequest): void {
    this.bytes -= request.bytes;
    this.names.settled(request);
  }
}

export function endsCopy(type: number | undefined): boolean {
  return type === Frontend.CopyDone || type === Frontend.CopyFail;
}

/** A Query and a FunctionCall are answered like a whole segment, up to its ReadyForQuery. */
export function endsWithReady(type: number): boolean {
  return type === Frontend.Query || type === Frontend.FunctionCall;
}
