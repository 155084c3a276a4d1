// Several servers on one port. The first process only hands out connections and keeps them running.
import cluster, { type Worker } from "node:cluster";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../common/duration.js";
import type { Logger } from "../common/logger.js";
import { WorkerOutput } from "./worker-output.js";

const NUMBER_VARIABLE = "POSTERN_WORKER";
const FIRST_PAUSE = 0.1 * SECOND;
const LONGEST_PAUSE = 10 * SECOND;
/** A reader that has stalled must not keep the server from stopping. */
const LAST_OUTPUT_WAIT = 5 * SECOND;

export type Order = "reload" | "drain" | "stop";

/** From 1, in a worker. */
export function workerNumber(): number | undefined {
  return (cluster.isWorker && Number(process.env[NUMBER_VARIABLE])) || undefined;
}

/** The first has the data folder itself, so that it is the same server as without workers. */
export function workerFolder(dataDir: string, number = 1): string {
  return number === 1 ? dataDir : join(dataDir, "workers", String(number));
}

/** Runs this command again `count` times, until a signal. False if one of them failed to start or stop. */
export async function superviseWorkers(count: number, logger: Logger): Promise<boolean> {
  const running = new Set<Worker>();
  const stopping = new AbortController();
  let lastOrder: Order | undefined;
  let isClean = true;
  const output = new WorkerOutput();
  const passing = new Set<Promise<void>>();
  cluster.setupPrimary({ stdio: ["inherit", "pipe", "inherit", "ipc"] });

  const tell = (order: Order): void => {
    for (const worker of running) worker.send(order, () => undefined);
  };
  const stop = (): void => {
    lastOrder = stopping.signal.aborted ? "stop" : "drain";
    stopping.abort();
    tell(lastOrder);
  };
  process.on("SIGTERM", stop).on("SIGINT", stop);
  process.on("SIGHUP", () => tell("reload"));

  /** Resolves when the worker has ended, with whether it ever served. */
  const runOnce = (number: number, onReady: () => void): Promise<boolean> =>
    new Promise((resolve) => {
      const worker = cluster.fork({ [NUMBER_VARIABLE]: number });
      let wasReady = false;
      running.add(worker);
      if (worker.process.stdout !== null) {
        const passed = output.pass(worker.process.stdout);
        passing.add(passed);
        void passed.then(() => passing.delete(passed));
      }
      worker.on("error", (error) => logger.debug({ err: error }, "cannot reach a worker"));
      worker.on("message", () => {
        wasReady = true;
        // It may have been too young to hear this.
        if (lastOrder !== undefined) worker.send(lastOrder, () => undefined);
        onReady();
      });
      worker.once("exit", (status, signal) => {
        running.delete(worker);
        if (stopping.signal.aborted) isClean &&= status === 0 || !wasReady;
        else logger.warn({ worker: number, status, signal }, "a worker ended");
        resolve(wasReady);
      });
    });

  const keepRunning = async (number: number, onReady: () => void): Promise<void> => {
    if (!(await runOnce(number, onReady)) && !stopping.signal.aborted) {
      isClean = false;
      stop();
    }
    for (let pause = FIRST_PAUSE; await waited(pause, stopping.signal);) {
      const wasReady = await runOnce(number, onReady);
      pause = wasReady ? FIRST_PAUSE : Math.min(pause * 2, LONGEST_PAUSE);
    }
  };

  // The first sets the data folder up, and reports a wrong config once and not once for each.
  const others: Promise<void>[] = [];
  await keepRunning(1, () => {
    for (let number = others.length + 2; number <= count && !stopping.signal.aborted; number++) {
      others.push(keepRunning(number, () => undefined));
    }
  });
  await Promise.all(others);
  await Promise.race([Promise.all(passing), sleep(LAST_OUTPUT_WAIT, undefined, { ref: false })]);
  return isClean;
}

function waited(time: number, signal: AbortSignal): Promise<boolean> {
  return sleep(time, true, { signal }).catch(() => false);
}
