import { dirname, isAbsolute, join } from "node:path";
import type { ApiClient } from "../client/api-client.js";
import { codeOf } from "../common/errors.js";
import { groundsText } from "../contract/access-text.js";
import type { AccessEntry, AccessExplanation } from "../contract/access.js";
import type { AccessImpact } from "../contract/holding.js";
import type { Input } from "../contract/routes.js";
import type { Resource } from "../resources/kinds.js";
import type { Command } from "./lib/command.js";
import { commaList, integerBetween } from "./lib/flags.js";
import { note, print, printAs, printFields, printList, warn, type Format } from "./lib/output.js";
import { addFilterOptions } from "./resources/get.js";
import { printImpact } from "./resources/outcome.js";

interface ExplainFlags {
  user?: string;
  dbService: string;
  dbUser?: string;
  dbName?: string;
  dbRoles?: string[];
  withRoles?: string[];
  replication?: boolean;
  format: Format;
}

type ListFlags = Omit<Input<"GET /v1/access">, "db_service"> & {
  dbService?: string;
  format: Format;
};

export function addAccessCommands(program: Command): void {
  const access = program.command("access").description("see and test who can reach which database");
  access
    .command("explain")
    .description("say which rule allows or refuses a connection; exits 1 for a refusal")
    .option("--user <name>", "the person, by default you")
    .requiredOption("--db-service <name>", "the db resource")
    .option("-u, --db-user <name>", "the database user, by default the person's name")
    .option("-n, --db-name <name>", "the database name, by default the database user")
    .option("-r, --db-roles <names>", "the database roles asked for", commaList)
    .option(
      "--with-roles <names>",
      "count these roles too, as if they had been requested",
      commaList,
    )
    .option("--replication", "a replication connection")
    .formats()
    .examples(
      "postern access explain --user alice --db-service orders --db-user viewer --db-name main",
    )
    .apiAction(explain);

  const ls = access
    .command("ls")
    .description("list who can reach which database, as whom and by which role")
    .option("--user <name>", "only this person")
    .option("--db-service <name>", "only this database");
  addFilterOptions(ls)
    .option("--limit <rows>", "at most this many rows", integerBetween(1, 100_000), 10_000)
    .formats()
    .examples("postern access ls --labels env=prod", "postern access ls --user alice")
    .apiAction(list);

  access
    .command("narrowed")
    .description("list the grants that release 0.1.0 made and this one does not")
    .formats()
    .examples("postern access narrowed")
    .apiAction(listNarrowed);

  access
    .command("test")
    .onlyConnectionFlags()
    .description("check expected allows and refusals against resource files, with no server")
    .argument("<file>", "the expectations")
    .argument("[resources...]", "files or folders of resources, beside those that the file lists")
    .formats()
    .examples("postern access test access-tests.yaml", "postern access test tests.yaml policy/")
    .action(test);
}

async function explain(api: ApiClient, flags: ExplainFlags): Promise<void> {
  const answer = await api.call("GET /v1/access/explain", {
    user: flags.user,
    db_service: flags.dbService,
    db_user: flags.dbUser,
    db_name: flags.dbName,
    db_roles: flags.dbRoles,
    with_roles: flags.withRoles,
    replication: flags.replication,
  });
  await printAs(flags.format, answer, () => printExplanation(answer));
  if (!answer.allowed) process.exitCode = 1;
}

function printExplanation(answer: AccessExplanation): void {
  const { allowed, reason, provisioning, nearest_miss: nearest } = answer;
  const mfa = answer.session_mfa_required_by;
  const rules = (side: "allow" | "deny"): [string, string][] =>
    (provisioning?.db_permissions[side] ?? []).map(({ match, permissions }) => [
      side === "allow" ? "Granted" : "Withheld",
      `${permissions.join(", ")} on ${JSON.stringify(match)}`,
    ]);
  printFields([
    [allowed ? "Allowed" : "Refused", reason],
    ["Role", answer.role],
    ["Rule", answer.rule],
    ["MFA", mfa && `asked for at each session (require_session_mfa in ${mfa})`],
    ["Nearest miss", nearest && `role "${nearest}": ${answer.roles[0]?.misses.join("; ") ?? ""}`],
    ["Account", provisioning && `made on connecting (${provisioning.mode})`],
    ["Database roles", provisioning?.db_roles.join(", ")],
    ...rules("allow"),
    ...rules("deny"),
    ["Can request", answer.requestable_roles.join(", ")],
    ...answer.remarks.map((remark) => ["Note", remark] as const),
  ]);
  const others = answer.roles.filter(({ name, misses }) => name !== nearest && misses.length > 0);
  if (nearest === undefined || others.length === 0) return;
  print("\nThe other roles:");
  printFields(others.map(({ name, misses }) => [`  ${name}`, misses.join("; ")]));
}

async function list(api: ApiClient, flags: ListFlags): Promise<void> {
  const { user, dbService: db_service, labels, search, query, limit } = flags;
  const filter = { user, db_service, labels, search, query, limit };
  const { entries, truncated } = await api.call("GET /v1/access", filter);
  const head = ["User", "Database", "Database Users", "Database Names", "Role"];
  await printList(flags.format, entries, head, toRow);
  if (truncated)
    note(`Only the first ${entries.length} rows are shown. Narrow the list, or raise --limit.`);
}

async function listNarrowed(api: ApiClient, { format }: { format: Format }): Promise<void> {
  const impact = await api.call("GET /v1/access/narrowed", {}).catch((error: unknown) => {
    if (codeOf(error) !== "not_found") throw error;
    return narrowedBeforeUpgrade(api);
  });
  await printAs(format, impact, () => printImpact(impact, "No one loses a grant that 0.1.0 made."));
  for (const gap of impact.unknown ?? []) warn(gap);
}

/** A server of 0.1.0 cannot say, but it hands out the resources. */
async function narrowedBeforeUpgrade(api: ApiClient): Promise<AccessImpact> {
  const { narrowedByNames, narrowedUnseen } = await import("../policy/first-release.js");
  const { asLater } = await import("../policy/later.js");
  const { viewOf } = await import("../resources/view.js");
  const kinds = ["user", "role", "db", "access_request"];
  const lists = await Promise.all(
    kinds.map((kind) => api.call("GET /v1/resources/:kind", { kind })),
  );
  const view = viewOf(lists.flatMap(({ resources }) => resources as Resource[]));
  const gap =
    "the server still runs 0.1.0, so this lists roles and not tables, and leaves out people of single sign-on who have no user now, and what follows from rules on views and from PostgreSQL 14's generated columns";
  return {
    changes: narrowedByNames(asLater(view)),
    truncated: false,
    unknown: [gap, ...narrowedUnseen(view)],
  };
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
    `${entry.role} ${groundsText(entry)}`.trim(),
  ];
}

async function test(file: string, paths: string[], { format }: { format: Format }): Promise<void> {
  const { testExpectations } = await import("../policy/expectations.js");
  const { readOne, readResourceFiles } = await import("./resources/files.js");
  const beside = (path: string): string => (isAbsolute(path) ? path : join(dirname(file), path));
  const results = await testExpectations(await readOne(file), (listed) =>
    readResourceFiles([...listed.map(beside), ...paths], file),
  );
  const failed = results.filter(({ passed }) => !passed).length;
  await printAs(format, results, () => {
    for (const { passed, name, place, expected, reason } of results) {
      print(
        passed
          ? `ok    ${name}`
          : `FAIL  ${name}\n      ${place}: expected ${expected}, but ${reason}`,
      );
    }
    print(`${results.length - failed} passed, ${failed} failed`);
  });
  if (failed > 0) process.exitCode = 1;
}
