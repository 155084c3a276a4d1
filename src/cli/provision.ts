import { groupBy } from "../common/group-by.js";
import { printable } from "../common/printable.js";
import { groundsText } from "../contract/access-text.js";
import type {
  AccessTableResponse,
  CheckResponse,
  ObjectsResponse,
  Permission,
  PermissionsResponse,
  Warning,
  Way,
} from "../contract/provision.js";
import type { Command } from "./lib/command.js";
import { note, print, printAs, printFields, printTable, warn, type Format } from "./lib/output.js";

const COLUMN = 9;

interface Flags {
  readonly dbName?: string;
  readonly format: Format;
}

export function addProvisionCommands(db: Command): void {
  db.commandsGroup("Administration:");
  question(db, "objects", "list imported objects, their labels and the rule that set each")
    .examples("postern db objects orders --db-name shop")
    .apiAction(async (api, name: string, { dbName, format }: Flags) => {
      const answer = await api.call("GET /v1/databases/:name/objects", { name, db_name: dbName });
      await printAs(format, answer, () => printObjects(answer));
    });

  question(db, "permissions", "show what a person holds on connecting, and why")
    .requiredOption("--user <name>", "the person")
    .examples("postern db permissions orders --user alice")
    .apiAction(async (api, name: string, { dbName, user, format }: Flags & { user: string }) => {
      const input = { name, db_name: dbName, user };
      const answer = await api.call("GET /v1/databases/:name/permissions", input);
      await printAs(format, answer, () => printPermissions(answer));
    });

  question(db, "who", "show who can read or write a table")
    .requiredOption("--table <name>", "a table or view, as NAME or SCHEMA.NAME")
    .examples("postern db who orders --table hr.employees")
    .apiAction(async (api, name: string, { dbName, table, format }: Flags & { table: string }) => {
      const input = { name, db_name: dbName, table, limit: 1000 };
      const answer = await api.call("GET /v1/databases/:name/access", input);
      await printAs(format, answer, () => printHolders(answer));
    });

  question(db, "check", "test network, TLS, login and the admin user's rights")
    .examples("postern db check orders")
    .apiAction(async (api, name: string, { dbName, format }: Flags) => {
      const answer = await api.call("GET /v1/databases/:name/check", { name, db_name: dbName });
      await printAs(format, answer, () => printFindings(answer));
      if (!answer.ok) process.exitCode = 1;
    });
}

/** A command that asks the server something about one database. */
function question(db: Command, name: string, description: string): Command {
  return db
    .command(name)
    .description(description)
    .argument("<name>", "the database, as `postern get db` lists it")
    .option("-n, --db-name <name>", "one database on that server, in place of all")
    .formats();
}

async function printObjects({ fetched, objects, warnings }: ObjectsResponse): Promise<void> {
  const rows = objects.flatMap((object) =>
    [...groupBy(object.labels, (label) => label.rule)].map(([rule, labels]) => [
      object.db_name,
      object.kind,
      objectName(object),
      rule,
      labels.map(({ key, value }) => `${key}=${value}`).join(","),
    ]),
  );
  await printTable(["Database", "Kind", "Object", "Rule", "Labels"], rows);
  const columns = objects.filter((object) => object.kind === "column").length;
  note(`Imported ${objects.length - columns} of ${fetched} objects. Labelled columns: ${columns}.`);
  noteWarnings(warnings);
}

async function printPermissions(answer: PermissionsResponse): Promise<void> {
  printFields([
    ["Account", `${answer.account} (${answer.mode}) ${groundsText(answer)}`.trim()],
    ["Database roles", answer.db_roles.join(", ")],
  ]);
  print("");
  const rows = answer.objects.map((object) => [
    object.db_name,
    object.kind,
    objectName(object),
    formatPermissions(object.permissions),
    formatPermissions(object.withheld),
    [
      groundsText(object),
      ...object.reasons,
      ...(object.native ?? []).map(
        (way) => `PostgreSQL gives ${formatPermissions(way.permissions)} through ${wayText(way)}`,
      ),
    ]
      .filter(Boolean)
      .join("; "),
  ]);
  if (rows.length === 0) print("No object permissions.");
  else await printTable(["Database", "Kind", "Object", "Granted", "Withheld", "Why"], rows);
  noteWarnings(answer.warnings);
}

async function printHolders({ objects, total, warnings }: AccessTableResponse): Promise<void> {
  const rows = objects.flatMap((object) =>
    object.holders.map((holder) => [
      object.db_name,
      objectName(object),
      holder.user,
      [wayText(holder), groundsText(holder)].filter(Boolean).join(", "),
      formatPermissions(holder.permissions),
    ]),
  );
  if (rows.length === 0) note("No one holds a permission on it through postern.");
  else await printTable(["Database", "Object", "User", "Through", "Permissions"], rows);
  if (total > objects.length) {
    note(`These are ${objects.length} of ${total} such tables. Name the schema or --db-name.`);
  }
  noteWarnings(warnings);
}

function wayText({ through, db_user, db_role = "" }: Way): string {
  return {
    db_permissions: "db_permissions",
    db_users: `db_users: ${db_user}`,
    db_roles: `db_roles: ${db_role}`,
    account: `the account ${db_user}`,
    marker_role: `the marker role ${db_role}`,
    public: "PUBLIC",
  }[through];
}

function printFindings({ findings }: CheckResponse): void {
  for (const { status, check, message, fix } of findings) {
    print(status.padEnd(COLUMN) + check.padEnd(COLUMN) + printable(message));
    for (const line of fix?.split("\n") ?? []) print(" ".repeat(2 * COLUMN) + line);
  }
}

function objectName(object: { schema: string; name: string; column?: string }): string {
  return [object.schema, object.name, object.column ?? []].flat().join(".");
}

/** `SELECT (id, name), DELETE`. */
function formatPermissions(permissions: readonly Permission[]): string {
  const parts = permissions.map(({ permission, columns }) =>
    columns ? `${permission} (${columns.join(", ")})` : permission,
  );
  return parts.join(", ") || "-";
}

function noteWarnings(warnings: readonly Warning[]): void {
  for (const { message, fix } of warnings) {
    warn(printable(message));
    if (fix !== undefined) note(`    fix: ${printable(fix)}`);
  }
}
