import { codeOf, PosternError } from "../common/errors.js";

// Long enough to outlast the lock of a command that was killed, which goes stale after 10 s.
const PATIENCE = { retries: 300, minTimeout: 20, maxTimeout: 100, randomize: true };

/** Runs `work` while no other postern command is changing `path`. Its folder must exist. */
export async function withLock<T>(
  path: string,
  work: () => Promise<T>,
  patience: typeof PATIENCE | 0 = PATIENCE,
): Promise<T> {
  const { lock } = await import("proper-lockfile");
  const attempt = (retries: typeof PATIENCE | 0): ReturnType<typeof lock> =>
    lock(path, { realpath: false, retries });

  // The library retries on any error, and only a held lock is worth waiting for.
  const release = await attempt(0)
    .catch((error: unknown) => {
      if (codeOf(error) !== "ELOCKED") throw error;
      return attempt(patience);
    })
    .catch((error: unknown) => {
      if (codeOf(error) !== "ELOCKED") throw error;
      throw new PosternError(
        "conflict",
        `another postern command is changing ${path}`,
        "Wait for it to end, and try again.",
      );
    });
  try {
    return await work();
  } finally {
    await release();
  }
}
