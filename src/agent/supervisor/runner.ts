import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../../common/duration.js";
import type { Logger } from "../../common/logger.js";
import { VERSION } from "../../common/package.js";
import { Agent, type AgentOptions } from "../agent.js";

const TIME_TO_REACH_ALL = 10 * SECOND;
const POLL_MS = 100;

export interface RunnerFailure {
  readonly error: unknown;
  /** If not, the cluster will not have the agent, which no other version would mend. */
  readonly isCrash: boolean;
}

/** One version of the agent at work. */
export interface Runner {
  readonly version: string;
  /** Resolves when the servers have taken its report. */
  readonly ready: Promise<void>;
  /** Resolves only if it ends without being told to. */
  readonly failed: Promise<RunnerFailure>;
  stop(graceMs: number): Promise<void>;
  reload(): Promise<void>;
  /** Reports again, so that the servers list this version. */
  announce(): void;
}

/** Runs this program's own agent, in this process. */
export async function runHere(options: AgentOptions, logger: Logger): Promise<Runner> {
  const agent = await Agent.open(options, logger);
  return {
    version: VERSION,
    ready: whenSettled(agent),
    failed: new Promise((resolve) => {
      agent.run().catch((error: unknown) => resolve({ error, isCrash: false }));
    }),
    stop: (graceMs) => agent.stop(graceMs),
    reload: () => agent.reload(),
    announce: () => agent.report(),
  };
}

/** A server to which only the old version has a tunnel would be left with no way in. */
async function whenSettled(agent: Agent): Promise<void> {
  await agent.ready;
  for (let waited = 0; waited < TIME_TO_REACH_ALL && !agent.reachesAllServers; waited += POLL_MS) {
    await sleep(POLL_MS, undefined, { ref: false });
  }
}
