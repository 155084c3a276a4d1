import type { Command } from "commander";
import type { AccessExplanation, ExplainQuery } from "../../contract/access.js";
import { commaList, examples, formatOption, type Format } from "../flags.js";
import { print, printAs, printFields } from "../output.js";

interface Options {
  user?: string;
  dbService: string;
  dbUser?: string;
  dbName?: string;
  dbRoles?: string[];
  withRoles?: string[];
  replication?: boolean;
  format: Format;
}

export function registerExplain(access: Command): void {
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
    .addOption(formatOption())
    .addHelpText(
      "after",
      examples(
        "postern access explain --user alice --db-service orders --db-user viewer --db-name main",
      ),
    )
    .action(explain);
}

async function explain(options: Options, command: Command): Promise<void> {
  const { connectApi } = await import("../connect.js");
  const api = await connectApi(command);
  const query: ExplainQuery = {
    user: options.user,
    db_service: options.dbService,
    db_user: options.dbUser,
    db_name: options.dbName,
    db_roles: options.dbRoles,
    with_roles: options.withRoles,
    replication: options.replication,
  };
  const answer = await api.request<AccessExplanation, ExplainQuery>("GET", "/v1/access/explain", {
    query,
  });
  await printAs(options.format, answer, () => printExplanation(answer));
  if (!answer.allowed) process.exitCode = 1;
}

function printExplanation(answer: AccessExplanation): void {
  const {
    allowed,
    reason,
    provisioning,
    nearest_miss: nearest,
    session_mfa_required_by: mfa,
  } = answer;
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
