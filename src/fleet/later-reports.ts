import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../common/duration.js";
import { codeOf, toPosternError } from "../common/errors.js";
import type { Report } from "../contract/agent-link.js";
import type { Link } from "./link.js";

/**
 * Takes a tunnel's reports after its first. The tunnel carries sessions by then, so it must neither
 * wait for the shared database nor close because that is down: the newest report waits in its place.
 * It takes one a second, since each can cost a commit, audit events and work on every server.
 */
export function laterReports(
  link: Link,
  take: (report: Report) => Promise<void>,
): (report: Report) => void {
  let waiting: Report | undefined;
  let isWorking = false;

  const work = async (): Promise<void> => {
    isWorking = true;
    while (waiting !== undefined && link.isOpen) {
      const report = waiting;
      try {
        await take(report);
        if (waiting === report) waiting = undefined;
      } catch (error) {
        if (codeOf(error) !== "store_unavailable") link.refuse(toPosternError(error));
      }
      await sleep(SECOND, undefined, { ref: false });
    }
    isWorking = false;
  };

  return (report) => {
    waiting = report;
    if (!isWorking) void work();
  };
}
