import { Option } from "commander";
import type { ApiClient } from "../../client/api-client.js";
import {
  listDatabases,
  namesOf,
  noDatabase,
  refusalFor,
  targetFor,
  type ListedTarget,
  type WantedNames,
} from "../../client/database-target.js";
import { HeldProof } from "../../client/mfa.js";
import { PosternError } from "../../common/errors.js";
import type { DatabaseFilter, DatabaseSummary } from "../../contract/databases.js";
import { MAX_MFA_BATCH } from "../../contract/protocol.js";
import type { Command } from "../lib/command.js";
import { connectAsPerson } from "../lib/connect.js";
import { usageError } from "../lib/failure.js";
import { commaList, integerBetween } from "../lib/flags.js";
import { note } from "../lib/output.js";
import { confirm } from "../lib/prompt.js";
import { runEverywhere } from "./exec-run.js";
import {
  addFilterFlags,
  addTargetFlags,
  earlierTargets,
  isFiltered,
  searchOption,
} from "./selection.js";

const MOST_AT_ONCE = 10;

interface Flags extends DatabaseFilter, WantedNames {
  dbs?: string[];
  parallel: number;
  outputDir?: string;
  confirm?: boolean;
}

export function addExec(db: Command): void {
  const command = db
    .command("exec")
    .onlyConnectionFlags("identity", "proxy")
    .description("run SQL on one database or many")
    .argument("<sql>", "one or more statements, sent as one query, like psql -c")
    .addOption(
      new Option("--dbs <names>", "the databases, separated by commas")
        .argParser(commaList)
        .conflicts(["labels", "query", "search"]),
    )
    .addOption(searchOption());
  addTargetFlags(addFilterFlags(command))
    .option(
      "--parallel <count>",
      `how many databases at once, up to ${MOST_AT_ONCE}`,
      integerBetween(1, MOST_AT_ONCE),
      1,
    )
    .option("--output-dir <folder>", "write a file for each database, and summary.json")
    .option("--confirm", "ask before running (the default, unless --dbs names the databases)")
    .option("--no-confirm", "run without asking")
    .examples(
      'postern db exec "SELECT count(*) FROM orders" --dbs orders-eu,orders-us',
      'postern db exec "SELECT version()" --labels env=prod --parallel 5 --output-dir versions',
    )
    .action(exec);
}

async function exec(sql: string, flags: Flags, command: Command): Promise<void> {
  const choices = await chooseTargets(flags, command);
  if (flags.confirm ?? flags.dbs === undefined) await askToRun(choices);
  const { parallel, outputDir } = flags;
  const proof = await proofFor(choices, command);
  if (!(await runEverywhere({ command, sql, choices, proof, parallel, outputDir })))
    process.exitCode = 1;
}

/** One prompt for all the databases that need MFA, before any is reached. */
async function proofFor(choices: readonly ListedTarget[], command: Command): Promise<HeldProof> {
  if (choices.length === 1 || choices.length > MAX_MFA_BATCH) return new HeldProof();
  const databases = choices.map(({ route }) => ({
    db_service: route.service,
    db_user: route.dbUser,
  }));
  return new HeldProof({ databases }).prepare(await connectAsPerson(command));
}

/** All are settled before any runs, so that a wrong name or a missing flag changes nothing. */
async function chooseTargets(flags: Flags, command: Command): Promise<ListedTarget[]> {
  if (!flags.dbs?.length && !flags.search && !isFiltered(flags)) {
    throw usageError("no database is chosen", "Give --dbs, --labels, --search or --query.");
  }
  const api = await connectAsPerson(command);
  const earlier = await earlierTargets(command);
  const choices: ListedTarget[] = [];
  for (const database of await selectDatabases(api, flags)) {
    const choice = await targetFor(api, database, flags, earlier);
    namesOf(choice);
    choices.push(choice);
  }
  if (choices.length === 0) throw noDatabase();
  return choices;
}

async function selectDatabases(api: ApiClient, flags: Flags): Promise<DatabaseSummary[]> {
  const reachable = await listDatabases(api, flags);
  if (flags.dbs === undefined) return reachable;
  const named: DatabaseSummary[] = [];
  for (const name of new Set(flags.dbs)) {
    const database = reachable.find((each) => each.name === name);
    if (database === undefined) throw await refusalFor(api, name);
    named.push(database);
  }
  return named;
}

async function askToRun(choices: readonly ListedTarget[]): Promise<void> {
  for (const choice of choices) {
    const { user, database } = namesOf(choice);
    note(`  ${choice.route.service}: as ${user} in ${database}`);
  }
  if (await confirm("Run it on these?", "Add --no-confirm, or name them with --dbs.")) return;
  throw new PosternError("session_ended", "cancelled, and nothing was run", "");
}
