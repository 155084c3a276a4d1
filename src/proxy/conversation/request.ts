import type { PosternError } from "../../common/errors.js";
import type { Source } from "./source.js";

/** What a Parse made. */
export interface Prepared {
  readonly source: Source;
  readonly types: readonly number[];
  /** The event that put its text on record: its own, or that of a Bind in the same batch. */
  firstRun: Run | undefined;
}

/** Something on record that the server will answer: a Query, a Bind, a lone Parse or a call. */
export class Run {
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

  /** There is no source for a function call, or for what SQL made and a message only names. */
  constructor(readonly source?: Source) {}
}

/**
 * A client's message, from when it is read until the server has answered or skipped it. It is a
 * class, so that all have one shape: the code that every message passes is slower for each shape.
 */
export class Request {
  /** It can make the server run code that no earlier event covers. */
  isStatement = false;
  /** The key of the statement or the portal that it names. */
  statementKey: string | undefined;
  portalKey: string | undefined;
  prepared: Prepared | undefined;
  run: Run | undefined;
  /** The server was sent a statement that cannot parse in its place; the client is told this. */
  refusal: PosternError | undefined;
  /** A Query or a call has had an answer, so the next ReadyForQuery is its own. */
  answered = false;

  constructor(
    readonly type: number,
    /** How many Syncs came before it. After an error the server skips the rest of a segment. */
    readonly segment: number,
    /** The size of the message. */
    readonly bytes: number,
  ) {}
}
