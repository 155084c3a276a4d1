// A release's side of being run by the installed agent.
import { once } from "node:events";
import { SECOND } from "../../common/duration.js";
import { PosternError } from "../../common/errors.js";
import { createLogger, type Logger } from "../../common/logger.js";
import { failureOf } from "../../contract/agent-link.js";
import { SUPERVISED, type RunnerNews, type SupervisorOrder } from "./orders.js";
import { runHere } from "./runner.js";

const GRACE_AS_ORPHAN = 20 * SECOND;

export function isSupervised(): boolean {
  return process.env[SUPERVISED] === "1" && process.send !== undefined;
}

export async function runSupervised(): Promise<void> {
  // A terminal or systemd signals every process at once, and the supervisor passes each one on.
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => undefined);
  const [{ options, logLevel }] = (await once(process, "message")) as [
    SupervisorOrder & { type: "start" },
  ];
  const logger = createLogger(logLevel);
  process.on("unhandledRejection", (err) => logger.error({ err }, "a task failed unnoticed"));

  const runner = await runHere(options, logger).catch((error: unknown) => fail(error, logger));
  const stop = (graceMs: number): void => void runner.stop(graceMs).then(() => process.exit(0));
  // Node.js holds back the orders that came while there was no listener.
  process.on("message", (order: SupervisorOrder) => {
    if (order.type === "stop") stop(order.graceMs);
    if (order.type === "announce") runner.announce();
    if (order.type !== "reload") return;
    runner.reload().catch((err: unknown) => {
      logger.error({ err }, "cannot reload; the old config stays in force");
    });
  });
  if (process.connected) process.on("disconnect", () => stop(GRACE_AS_ORPHAN));
  else stop(0);

  void runner.ready.then(() => tell({ type: "ready" }));
  await fail((await runner.failed).error, logger);
}

/** An error with a known cause, such as a damaged identity, is no crash, and brings no rollback. */
async function fail(error: unknown, logger: Logger): Promise<never> {
  if (error instanceof PosternError) await tell({ type: "dismissed", error: failureOf(error) });
  else logger.error({ err: error }, "the agent failed");
  process.exit(1);
}

function tell(news: RunnerNews): Promise<void> {
  return new Promise((resolve) => process.send?.(news, undefined, undefined, () => resolve()));
}
