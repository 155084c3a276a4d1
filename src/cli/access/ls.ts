import type { Command } from "commander";
import type { AccessEntry, AccessList, AccessQuery } from "../../contract/access.js";
import { examples, formatOption, integerBetween, type Format } from "../flags.js";
import { note, printAs, printTable } from "../output.js";
import { addFilterOptions } from "../resources/get.js";

type Options = Omit<AccessQuery, "db_service"> & { dbService?: string; format: Format };

export function registerLs(access: Command): void {
  const ls = access
    .command("ls")
    .description("list who can reach which database, as whom and by which role")
    .option("--user <name>", "only this person")
    .option("--db-service <name>", "only this database");
  addFilterOptions(ls)
    .option("--limit <rows>", "at most this many rows", integerBetween(1, 100_000), 10_000)
    .addOption(formatOption())
    .addHelpText(
      "after",
      examples("postern access ls --labels env=prod", "postern access ls --user alice"),
    )
    .action(list);
}

async function list(options: Options, command: Command): Promise<void> {
  const { user, dbService: db_service, labels, search, query, limit } = options;
  const { connectApi } = await import("../connect.js");
  const api = await connectApi(command);
  const { entries, truncated } = await api.request<AccessList>("GET", "/v1/access", {
    query: { user, db_service, labels, search, query, limit },
  });
  await printAs(options.format, entries, () =>
    printTable(
      ["User", "Database", "Database Users", "Database Names", "Role"],
      entries.map(toRow),
    ),
  );
  if (truncated)
    note(`Only the first ${entries.length} rows are shown. Narrow the list, or raise --limit.`);
}

function toRow(entry: AccessEntry): string[] {
  const names = (allowed: string[], denied: string[]): string =>
    allowed.join(",") + (denied.length > 0 ? ` (not ${denied.join(",")})` : "");
  const account = entry.provisioned
    ? ` (own account${entry.db_roles.length > 0 ? `: ${entry.db_roles.join(",")}` : ""})`
    : "";
  return [
    entry.user,
    entry.db_service,
    names(entry.db_users, entry.denied_db_users) + account,
    names(entry.db_names, entry.denied_db_names),
    entry.role,
  ];
}
