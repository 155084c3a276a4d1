import { setTimeout as sleep } from "node:timers/promises";
import type { Report } from "../agent/protocol.js";
import { SECOND } from "../common/duration.js";
import { codeOf, toPosternError } from "../common/errors.js";
import type { Link } from "./link.js";

/**
 * Takes a tunnel's reports after its first. The tunnel carries sessions by then, so it must neither
 * wait for the shared database nor close because that is down: the newest report waits in its place.
 */
export function laterReports(
  link: Link,
  take: (report: Report) => Promise<void>,
): (report: Report) => void {
  let waiting: Report | undefined;

  const work = async (): Promise<void> => {
    while (waiting !== undefined && link.isOpen) {
      const report = waiting;
      try {
        await take(report);
        if (waiting === report) waiting = undefined;
      } catch (error) {
        if (codeOf(error) !== "store_unavailable") link.refuse(toPosternError(error));
        else await sleep(SECOND, undefined, { ref: false });
      }
    }
  };

  return (report) => {
    const isIdle = waiting === undefined;
    waiting = report;
    if (isIdle) void work();
  };
}
