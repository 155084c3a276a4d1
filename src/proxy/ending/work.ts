/** What a session has left its backend to do. Moments are those of `performance.now()`. */
export interface Work {
  /** Undefined where a pooler hides it. */
  pid(): number | undefined;
  /** When that process is known to have been the session's. */
  readonly knownAt: number;
  /** When it last showed that it was alive, or was sent something. */
  readonly activeAt: number;
  /**
   * `pooled` and `orphaned` backends may be serving someone else: a pooler lends them out again,
   * and what was an earlier process's session may be a live one, if the data folder is a copy.
   */
  readonly kind: "direct" | "pooled" | "orphaned";
  /** The texts of the statements that have no answer. */
  readonly texts: readonly string[];
  readonly closed: Promise<unknown>;
  /** When the session's connection closed, if it has. */
  lostAt(): number | undefined;
  /** The database has said on that connection that nothing is left to run. */
  isOver(): boolean;
  /** A statement is queued that a cancel would only bring forward. */
  readonly hasQueue: boolean;
  /** Resolves to whether the server took the request. */
  cancel(): Promise<boolean>;
  /** Closes the connection so that the backend's next write fails. */
  cut(): void;
}
