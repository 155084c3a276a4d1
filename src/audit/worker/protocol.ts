import type { ErrorCode } from "../../common/errors.js";
import type { SharedAccess } from "../../config/storage.js";
import type { SharedDatabase } from "../../store/postgres/database.js";

/** What a thread is started with. */
export interface Source {
  readonly folder: string;
  readonly shared?: SharedAccess;
  /** Whether its searches cover the cluster's log, in place of the folder. */
  readonly searchesShared?: boolean;
}

export interface JobContext {
  /** The folder of the log files. */
  readonly folder: string;
  /** Where the cluster's log is, if there is one. */
  readonly database?: SharedDatabase;
  /** The same, if searches read it in place of the folder. */
  readonly searched?: SharedDatabase;
  readonly signal: AbortSignal;
  /** Those of the items whose user's events the job's caller may see. */
  visible<Item>(items: Item[], userOf: (item: Item) => string): Promise<Item[]>;
}

/** Each request but `cancel` gets one reply, so a job runs no faster than its results are taken. */
export type Request = { readonly id: number } & (
  | {
      readonly type: "start";
      readonly name: string;
      readonly input: unknown;
      readonly restricted: boolean;
    }
  | { readonly type: "next" }
  | { readonly type: "verdicts"; readonly allowed: readonly boolean[] }
  | { readonly type: "cancel" }
);

export type Reply = { readonly id: number } & (
  | { readonly type: "value"; readonly value: unknown }
  | { readonly type: "done" }
  | { readonly type: "ask"; readonly users: readonly string[] }
  | {
      readonly type: "failed";
      readonly code: ErrorCode;
      readonly message: string;
      readonly hint: string;
    }
);
