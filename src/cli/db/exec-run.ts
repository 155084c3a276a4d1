import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import type { ListedTarget } from "../../client/database-target.js";
import type { HeldProof } from "../../client/mfa.js";
import { messageOf, PosternError } from "../../common/errors.js";
import { writePrivateFile } from "../../common/private-files.js";
import type { Command } from "../lib/command.js";
import { note } from "../lib/output.js";
import { shellConnection } from "./built-in-shell.js";
import { openPrivateTunnel } from "./dialer.js";
import { fileOutlet, labelledOutlet, plainOutlet, type Outlet } from "./exec-output.js";
import { untilSignalled } from "./signals.js";

interface ExecPlan {
  readonly command: Command;
  readonly sql: string;
  readonly choices: readonly ListedTarget[];
  readonly proof: HeldProof;
  readonly parallel: number;
  readonly outputDir?: string;
}

/** One entry of summary.json. */
interface DatabaseOutcome {
  readonly database: string;
  readonly success: boolean;
  readonly error?: string;
  readonly output_file?: string;
}

/** Runs the SQL on each database, past any failure, and says whether it succeeded on all. */
export async function runEverywhere(plan: ExecPlan): Promise<boolean> {
  if (plan.outputDir !== undefined) await mkdir(plan.outputDir, { recursive: true, mode: 0o700 });
  const outcomes: DatabaseOutcome[] = [];
  const queue = plan.choices.entries();
  const work = async (signal: AbortSignal): Promise<void> => {
    for (const [index, choice] of queue) outcomes[index] = await attempt(plan, choice, signal);
  };
  await untilSignalled((signal) =>
    Promise.all(Array.from({ length: plan.parallel }, () => work(signal))),
  );
  await summarize(outcomes, plan.outputDir);
  return outcomes.every(({ success }) => success);
}

async function attempt(
  plan: ExecPlan,
  choice: ListedTarget,
  signal: AbortSignal,
): Promise<DatabaseOutcome> {
  const database = choice.route.service;
  if (signal.aborted) return { database, success: false, error: "not run" };
  try {
    const outlet = await outletFor(plan, database);
    const success = await runOn(plan, choice, outlet, signal).finally(() => outlet.close());
    const error = success ? undefined : "the SQL failed";
    return { database, success, error, output_file: outlet.file };
  } catch (error) {
    note(`error: ${database}: ${messageOf(error)}`);
    if (error instanceof PosternError && error.hint !== "") note(`hint: ${error.hint}`);
    return { database, success: false, error: messageOf(error) };
  }
}

async function runOn(
  plan: ExecPlan,
  choice: ListedTarget,
  outlet: Outlet,
  signal: AbortSignal,
): Promise<boolean> {
  const { runSql } = await import("../../repl/run-sql.js");
  const tunnel = await openPrivateTunnel(plan.command, choice.route, plan.proof);
  try {
    signal.throwIfAborted();
    return await runSql(plan.sql, { ...shellConnection(tunnel, choice), ...outlet, signal });
  } finally {
    await tunnel.close();
  }
}

async function outletFor({ outputDir, choices }: ExecPlan, service: string): Promise<Outlet> {
  if (outputDir !== undefined) return fileOutlet(outputDir, service);
  return choices.length > 1 ? labelledOutlet(service) : plainOutlet();
}

async function summarize(
  databases: DatabaseOutcome[],
  outputDir: string | undefined,
): Promise<void> {
  const failed = databases.filter(({ success }) => !success).map(({ database }) => database);
  const counts = {
    total: databases.length,
    success: databases.length - failed.length,
    failure: failed.length,
  };
  if (outputDir !== undefined) {
    const text = JSON.stringify({ ...counts, databases }, null, 2);
    await writePrivateFile(join(outputDir, "summary.json"), `${text}\n`);
  }
  if (counts.total > 1 || outputDir !== undefined) {
    const rest = failed.length > 0 ? ` Not on: ${failed.join(", ")}.` : "";
    note(`It succeeded on ${counts.success} of ${counts.total}.${rest}`);
  }
}
