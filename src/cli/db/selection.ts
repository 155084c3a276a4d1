import { Option } from "commander";
import { DatabaseLogins, type DatabaseTarget } from "../../client/database-logins.js";
import {
  listDatabases,
  noDatabase,
  refusalFor,
  targetFor,
  type ListedTarget,
  type WantedNames,
} from "../../client/database-target.js";
import type { PosternError } from "../../common/errors.js";
import type { Command } from "../lib/command.js";
import { connectAsPerson, connectionFlags, profileOf } from "../lib/connect.js";
import { usageError } from "../lib/failure.js";
import { commaList } from "../lib/flags.js";

const MOST_NAMES_SHOWN = 10;

export interface SelectionFlags {
  labels?: string;
  query?: string;
}

/** `[name] --labels --query`. */
export function selectsDatabase(command: Command): Command {
  return addFilterFlags(
    command.argument("[name]", "the database, as `db ls` names it; not needed if only one fits"),
  );
}

export function addFilterFlags(command: Command): Command {
  return command
    .option("--labels <key=value,...>", "only databases with all these labels")
    .option("--query <expression>", 'only databases for which this holds: labels["env"] == "dev"');
}

export function searchOption(): Option {
  const description = "only databases whose name, description or labels hold all these words";
  return new Option("--search <words>", description);
}

export function isFiltered({ labels, query }: SelectionFlags): boolean {
  return Boolean(labels) || Boolean(query);
}

export function severalDatabases(names: readonly string[]): PosternError {
  const rest = names.length > MOST_NAMES_SHOWN ? ", ..." : "";
  return usageError(
    `${names.length} databases fit: ${names.slice(0, MOST_NAMES_SHOWN).join(", ")}${rest}`,
    "Name one of them.",
  );
}

/** `--db-user --db-name --db-roles`. */
export function addTargetFlags(command: Command): Command {
  return command
    .option("-u, --db-user <name>", "the database account; not needed if your roles allow only one")
    .option("-n, --db-name <name>", "the database on that server to start in")
    .option(
      "-r, --db-roles <roles>",
      "for a provisioned account: only these of your database roles",
      commaList,
    );
}

/** The one database that the name and flags select. An earlier `db login` fills in what they omit. */
export async function chooseTarget(
  command: Command,
  name: string | undefined,
): Promise<ListedTarget> {
  const flags = command.opts<SelectionFlags & WantedNames>();
  const api = await connectAsPerson(command);
  const earlier = await earlierTargets(command);
  const implied =
    earlier.length === 1 && !isFiltered(flags) ? earlier[0]?.route.service : undefined;

  const wanted = name ?? implied;
  const fitting = await listDatabases(api, { ...flags, name: wanted });
  const [database] = fitting;
  if (database === undefined)
    throw wanted === undefined || isFiltered(flags) ? noDatabase() : await refusalFor(api, wanted);
  if (fitting.length > 1) throw severalDatabases(fitting.map((each) => each.name));
  return targetFor(api, database, flags, earlier);
}

export async function earlierTargets(command: Command): Promise<DatabaseTarget[]> {
  if (connectionFlags(command).identity !== undefined) return [];
  return new DatabaseLogins(await profileOf(command)).list();
}
