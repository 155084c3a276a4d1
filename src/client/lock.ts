import { setTimeout as sleep } from "node:timers/promises";
import { codeOf, PosternError } from "../common/errors.js";

const POLL_MS = 100;
// Long enough to outlast the lock of a command that was killed, which goes stale after 10 s.
const USUAL_TRIES = 300;

/** Runs `work` while no other postern command is changing `path`. Its folder must exist. */
export async function withLock<T>(
  path: string,
  work: () => Promise<T>,
  keepsWaiting = (tries: number): boolean => tries <= USUAL_TRIES,
): Promise<T> {
  const { lock } = await import("proper-lockfile");
  // The library's own retries are for any error, and only a held lock is worth waiting for.
  for (let tries = 1; ; tries++) {
    const release = await lock(path, { realpath: false }).catch((error: unknown) => {
      if (codeOf(error) !== "ELOCKED") throw error;
    });
    if (release) {
      try {
        return await work();
      } finally {
        await release();
      }
    }
    if (!keepsWaiting(tries)) {
      const message = `another postern command is changing ${path}`;
      throw new PosternError("conflict", message, "Wait for it to end, and try again.");
    }
    await sleep(POLL_MS);
  }
}
