import { namesOf, type ListedTarget } from "../../client/database-target.js";
import { HeldProof } from "../../client/mfa.js";
import type { LocalTunnel } from "../../client/tunnel/listen.js";
import { PosternError } from "../../common/errors.js";
import type { Command } from "../lib/command.js";
import { usageError } from "../lib/failure.js";
import { note } from "../lib/output.js";
import { runBuiltInShell } from "./built-in-shell.js";
import { openPrivateTunnel } from "./dialer.js";
import { runPsql } from "./psql.js";
import { addTargetFlags, chooseTarget, selectsDatabase } from "./selection.js";

export function addConnect(db: Command): void {
  addTargetFlags(selectsDatabase(db.command("connect").onlyConnectionFlags("identity", "proxy")))
    .description("open psql on a database, or the built-in shell where there is no psql")
    .argument("[psql-flags...]", "after --, passed on to psql")
    .showHelpAfterError("hint: Flags for psql go after --. Add --help to see an example.")
    .examples(
      "postern db connect orders --db-user reader --db-name shop",
      "postern db connect orders -- --file report.sql --csv",
    )
    .action(connect);
}

async function connect(
  first: string | undefined,
  rest: string[],
  _: unknown,
  command: Command,
): Promise<void> {
  // No database's name starts with a dash, so then the name was left out.
  const [name, psqlFlags] = first?.startsWith("-") ? [undefined, [first, ...rest]] : [first, rest];
  if (psqlFlags[0]?.startsWith("-") === false) {
    throw usageError(
      `unexpected argument ${JSON.stringify(psqlFlags[0])}`,
      "Choose the account and the database with --db-user and --db-name. Flags for psql go after --.",
    );
  }
  const choice = await chooseTarget(command, name);
  const names = namesOf(choice);
  const proof = new HeldProof();
  const tunnel = await openPrivateTunnel(command, choice.route, proof);
  proof.stopAsking("Leave this shell, and run `postern db connect` again.");
  try {
    const succeeded =
      (await runPsql(tunnel, names, psqlFlags)) ?? (await runBuiltIn(tunnel, choice, psqlFlags));
    if (!succeeded) process.exitCode = 1;
  } finally {
    await tunnel.close();
  }
}

async function runBuiltIn(
  tunnel: LocalTunnel,
  choice: ListedTarget,
  psqlFlags: string[],
): Promise<boolean> {
  if (psqlFlags.length > 0) {
    throw new PosternError(
      "not_found",
      "psql is not installed, and the built-in shell does not take its flags",
      "Install psql, pipe the SQL in, or use `postern db exec`.",
    );
  }
  if (process.stdin.isTTY) note("psql is not installed, so this is postern's built-in shell.");
  return runBuiltInShell(tunnel, choice);
}
