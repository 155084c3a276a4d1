import type { MessagePort } from "node:worker_threads";
import type { ErrorCode } from "../../common/errors.js";
import type { SharedAccess } from "../../config/storage.js";
import type { SharedDatabase } from "../../store/postgres/database.js";
import type { SearchContext } from "../search/scan.js";

export interface LogLocation {
  readonly folder: string;
  readonly shared?: SharedAccess;
  /** Whether searches cover the cluster's log, in place of the folder. */
  readonly searchesShared?: boolean;
}

export interface JobContext extends SearchContext {
  /** The folder of the log files. */
  readonly folder: string;
  /** Where the cluster's log is, if there is one. */
  readonly database?: SharedDatabase;
}

export interface JobOrder {
  readonly name: string;
  readonly input: unknown;
  readonly restricted: boolean;
  readonly viewer: SearchContext["viewer"];
  /** Takes the job's replies. Closing its other end cancels the job. */
  readonly port: MessagePort;
}

/** A value waits for an empty answer, so a job runs no faster than its results are taken. */
export type Reply =
  | { readonly type: "value"; readonly value: unknown }
  /** The answer is those of the users whose events the caller may see. */
  | { readonly type: "ask"; readonly users: readonly string[] }
  | { readonly type: "done" }
  | {
      readonly type: "failed";
      readonly code: ErrorCode;
      readonly message: string;
      readonly hint: string;
    };
