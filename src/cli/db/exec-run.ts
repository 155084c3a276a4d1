import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import type { Command } from "commander";
import type { HeldProof } from "../../client/mfa.js";
import { messageOf, PosternError } from "../../common/errors.js";
import { writePrivateFile } from "../../common/private-files.js";
import { note } from "../output.js";
import { shellConnection } from "./built-in-shell.js";
import { openPrivateTunnel } from "./dialer.js";
import { fileOutlet, labelledOutlet, plainOutlet, type Outlet } from "./exec-output.js";
import { untilSignalled } from "./signals.js";
import type { Choice } from "./target.js";

interface Job {
  readonly command: Command;
  readonly sql: string;
  readonly choices: readonly Choice[];
  readonly proof: HeldProof;
  readonly parallel: number;
  readonly outputDir?: string;
}

/** One entry of summary.json. */
interface Outcome {
  readonly database: string;
  readonly success: boolean;
  readonly error?: string;
  readonly output_file?: string;
}

/** Runs the SQL on each database, past any failure, and says whether it succeeded on all. */
export async function runEverywhere(job: Job): Promise<boolean> {
  if (job.outputDir !== undefined) await mkdir(job.outputDir, { recursive: true, mode: 0o700 });
  const outcomes: Outcome[] = [];
  const queue = job.choices.entries();
  const work = async (signal: AbortSignal): Promise<void> => {
    for (const [index, choice] of queue) outcomes[index] = await attempt(job, choice, signal);
  };
  await untilSignalled((signal) =>
    Promise.all(Array.from({ length: job.parallel }, () => work(signal))),
  );
  await summarize(outcomes, job.outputDir);
  return outcomes.every(({ success }) => success);
}

async function attempt(job: Job, choice: Choice, signal: AbortSignal): Promise<Outcome> {
  const database = choice.route.service;
  if (signal.aborted) return { database, success: false, error: "not run" };
  try {
    const outlet = await outletFor(job, database);
    const success = await runOn(job, choice, outlet, signal).finally(() => outlet.close());
    const error = success ? undefined : "the SQL failed";
    return { database, success, error, output_file: outlet.file };
  } catch (error) {
    note(`error: ${database}: ${messageOf(error)}`);
    if (error instanceof PosternError && error.hint !== "") note(`hint: ${error.hint}`);
    return { database, success: false, error: messageOf(error) };
  }
}

async function runOn(
  job: Job,
  choice: Choice,
  outlet: Outlet,
  signal: AbortSignal,
): Promise<boolean> {
  const { runSql } = await import("../../repl/run-sql.js");
  const tunnel = await openPrivateTunnel(job.command, choice.route, job.proof);
  try {
    signal.throwIfAborted();
    return await runSql(job.sql, { ...shellConnection(tunnel, choice), ...outlet, signal });
  } finally {
    await tunnel.close();
  }
}

async function outletFor({ outputDir, choices }: Job, service: string): Promise<Outlet> {
  if (outputDir !== undefined) return fileOutlet(outputDir, service);
  return choices.length > 1 ? labelledOutlet(service) : plainOutlet();
}

async function summarize(databases: Outcome[], outputDir: string | undefined): Promise<void> {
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
