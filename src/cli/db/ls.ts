import { profileApi } from "../../client/credentials.js";
import { listDatabases } from "../../client/database-target.js";
import { notLoggedIn, Profile } from "../../client/profile.js";
import { messageOf } from "../../common/errors.js";
import { shellWord } from "../../common/shell-word.js";
import type { DatabaseFilter, DatabaseSummary } from "../../contract/databases.js";
import type { Command } from "../lib/command.js";
import { connectAsPerson } from "../lib/connect.js";
import { note, printAs, printTable, warn, type Format } from "../lib/output.js";
import { addFilterFlags, earlierTargets, searchOption } from "./selection.js";

interface Flags extends DatabaseFilter {
  format: Format;
  verbose?: boolean;
  all?: boolean;
}

type Row = DatabaseSummary & { proxy?: string };
type Column = readonly [title: string, cell: (row: Row) => string];

const HEALTH: Column = ["Health", (row) => row.health.status];
const DETAILS: readonly Column[] = [
  ["Protocol", (row) => row.protocol],
  ["URI", (row) => row.uri],
  HEALTH,
  ["Allowed Names", (row) => row.db_names.join(",")],
  ["Database Roles", (row) => row.db_roles.join(",")],
];

export function addLs(db: Command): void {
  addFilterFlags(db.command("ls").onlyConnectionFlags("identity", "proxy"))
    .description("list the databases that you may reach")
    .argument("[labels...]", "the same as --labels")
    .addOption(searchOption())
    .option("-v, --verbose", "also show the address, allowed names and database roles")
    .option("-R, --all", "list from every proxy that you are logged in to")
    .formats()
    .examples(
      "postern db ls env=prod,team=sales",
      `postern db ls --query 'labels["env"] != "prod"' --format json`,
    )
    .action(list);
}

async function list(pairs: string[], flags: Flags, command: Command): Promise<void> {
  const filter = { ...flags, labels: [...pairs, flags.labels ?? []].flat().join(",") || undefined };
  const rows: Row[] = flags.all
    ? await listEverywhere(filter)
    : await listDatabases(await connectAsPerson(command), filter);

  await printAs(flags.format, rows, async () => {
    const targets = flags.all ? [] : await earlierTargets(command);
    const loggedIn = new Set(targets.map(({ route }) => route.service));
    const columns: Column[] = [
      ["Name", (row) => row.name],
      ["Description", (row) => row.description],
      ["Allowed Users", (row) => (row.provisioned ? "(your own)" : row.db_users.join(","))],
      ...(flags.verbose ? DETAILS : [HEALTH]),
      ["Labels", (row) => labelsOf(row, flags.verbose)],
      flags.all
        ? ["Proxy", (row) => row.proxy ?? ""]
        : [
            "Connect",
            ({ name }) => (loggedIn.has(name) ? `postern db connect ${shellWord(name)}` : ""),
          ],
    ];
    await printTable(
      columns.map(([title]) => title),
      rows.map((row) => columns.map(([, cell]) => cell(row))),
    );
    for (const { health } of flags.verbose ? rows : []) if (health.message) warn(health.message);
    if (rows.length === 0) note("No database that your roles reach fits.");
  });
}

/** One proxy that fails does not hide the others. */
async function listEverywhere(filter: DatabaseFilter): Promise<Row[]> {
  const lists: Promise<Row[]>[] = [];
  for (const profile of await Profile.all()) {
    if ((await profile.login()) === undefined) continue;
    const listing = profileApi(profile)
      .then((api) => listDatabases(api, filter))
      .then((rows) => rows.map((row) => ({ ...row, proxy: profile.proxy })))
      .catch((error: unknown) => {
        warn(`${profile.proxy} is left out: ${messageOf(error)}`);
        process.exitCode = 1;
        return [];
      });
    lists.push(listing);
  }
  if (lists.length === 0) throw notLoggedIn();
  return (await Promise.all(lists)).flat();
}

function labelsOf({ labels }: Row, withInternal = false): string {
  return Object.entries(labels)
    .filter(([key]) => withInternal || !key.startsWith("teleport.dev/"))
    .map(([key, value]) => `${key}=${value}`)
    .sort()
    .join(",");
}
