import type { PosternError } from "../../common/errors.js";
import type { SqlText } from "./sql-text.js";

/** What a Parse made. */
export interface Prepared {
  readonly sql: SqlText;
  readonly types: readonly number[];
  /** The event that put its text on record: its own, or that of a Bind in the same batch. */
  firstExecution: Execution | undefined;
}

/** Something on record that the server will answer: a Query, a Bind, a lone Parse or a call. */
export class Execution {
  /** Its event's index in the session. */
  ei = -1;
  /** When the server could start on it. */
  since = performance.now();
  results = 0;
  /** The rows and COPY bytes of the statement in progress. */
  rows = 0;
  copy: { direction: "in" | "out" | "both"; bytes: number } | undefined;
  /** An Execute has stopped at its row limit. */
  suspended = false;
  /** What those Executes took, without the time that the client spent between them. */
  spentMs = 0;

  /** There is no SQL for a function call, or for what SQL made and a message only names. */
  constructor(readonly sql?: SqlText) {}
}

/**
 * A client's message, from when it is read until the server has answered or skipped it. It is a
 * class, so that all have one shape: the code that every message passes is slower for each shape.
 */
export class ProtocolRequest {
  /** It can make the server run code that no earlier event covers. */
  isStatement = false;
  /** Writes its events, once the whole batch is read: a Parse's depend on what follows it. */
  record: (() => void) | undefined;
  /** The key of the statement or the portal that it names. */
  statementKey: string | undefined;
  portalKey: string | undefined;
  prepared: Prepared | undefined;
  execution: Execution | undefined;
  /** The server was sent a statement that cannot parse in its place; the client is told this. */
  refusal: PosternError | undefined;
  /** A Query or a call has had an answer, so the next ReadyForQuery is its own. */
  answered = false;
  /** It has had its error, and a FATAL that follows is no second result. */
  failed = false;

  constructor(
    readonly type: number,
    /** How many Syncs came before it. After an error the server skips the rest of a segment. */
    readonly segment: number,
    /** The size of the message. */
    readonly bytes: number,
  ) {}
}
