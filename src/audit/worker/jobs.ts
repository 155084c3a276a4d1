import { updateIndexes } from "../index/update.js";
import { activity } from "../search/activity.js";
import { exportEvents, follow, page, uids } from "../search/output.js";
import { openSessions, recordings, unfinishedSessions } from "../search/recordings.js";
import { pruneShared } from "../shared/sink.js";
import { verifyShared } from "../shared/verify.js";
import { verifyLog } from "../verify/verify.js";
import { ship } from "./ship.js";

/** All that reads the log files. A job gives one result, or a stream of them. */
export const JOBS = {
  page,
  exportEvents,
  follow,
  uids,
  activity,
  recordings,
  unfinishedSessions,
  openSessions,
  updateIndexes,
  verifyLog,
  verifyShared,
  pruneShared,
  ship,
};

export type JobName = keyof typeof JOBS;
export type InputOf<Name extends JobName> = Parameters<(typeof JOBS)[Name]>[1];
export type OutputOf<Name extends JobName> =
  ReturnType<(typeof JOBS)[Name]> extends Promise<infer Value> | AsyncGenerator<infer Value, void>
    ? Value
    : never;
