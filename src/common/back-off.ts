import { SECOND } from "./duration.js";

const FIRST_PAUSE = 100;

/** Doubles with each failure, and is cut by up to half at random so that tries do not come in step. */
export function pauseAfter(failures: number, longest = 5 * SECOND): number {
  return Math.min(FIRST_PAUSE * 2 ** failures, longest) * (1 - Math.random() / 2);
}
