import { SECOND } from "../../common/duration.js";
import { PosternError } from "../../common/errors.js";
import { createLogger, type Logger } from "../../common/logger.js";
import type { AgentOptions } from "../agent.js";
import { isSupervised, runSupervised } from "./supervised.js";
import { Supervisor } from "./supervisor.js";

/** Runs an agent as this process's whole job, until SIGTERM or SIGINT. SIGHUP reloads it. */
export async function runAgentInForeground(options: AgentOptions, logLevel: string): Promise<void> {
  if (isSupervised()) return runSupervised();
  const logger = createLogger(logLevel);
  process.on("unhandledRejection", (err) => logger.error({ err }, "a task failed unnoticed"));

  const opening = Supervisor.open(options, logger);
  let reloading = Promise.resolve();
  process.on("SIGHUP", () => {
    reloading = reloading.then(async () => reload(await opening, logger)).catch(() => undefined);
  });
  try {
    await new Promise<void>((resolve, reject) => {
      let signals = 0;
      const stop = (signal: string): void => {
        const isFirst = ++signals === 1;
        logger.info(
          { signal },
          isFirst ? "draining; a second signal stops at once" : "stopping now",
        );
        opening.then((agent) => agent.stop(isFirst ? undefined : 0)).then(resolve, reject);
      };
      process.on("SIGTERM", stop).on("SIGINT", stop);
      opening.then((agent) => agent.run()).catch(reject);
    });
    logger.info("stopped");
  } finally {
    // A dial that still hangs must not keep the process alive.
    setTimeout(() => process.exit(), SECOND).unref();
  }
}

async function reload(agent: Supervisor, logger: Logger): Promise<void> {
  try {
    await agent.reload();
    logger.info("reloaded the config");
  } catch (error) {
    const hint = error instanceof PosternError ? error.hint : undefined;
    logger.error({ err: error, hint }, "cannot reload; the old config stays in force");
  }
}
