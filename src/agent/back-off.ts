import { SECOND } from "../common/duration.js";

const FIRST_PAUSE = 100;
const LONGEST_PAUSE = 5 * SECOND;

/** Doubles with each failure, and is cut by up to half at random so that agents do not come in step. */
export function pauseAfter(failures: number): number {
  return Math.min(FIRST_PAUSE * 2 ** failures, LONGEST_PAUSE) * (1 - Math.random() / 2);
}
