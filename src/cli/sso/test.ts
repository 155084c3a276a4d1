import { PosternError } from "../../common/errors.js";
import type { SsoTestReport } from "../../contract/sso.js";
import type { Command } from "../lib/command.js";
import { connectApi } from "../lib/connect.js";
import { usageError } from "../lib/failure.js";
import { note, print, printAs, printFields, printTable, warn, type Format } from "../lib/output.js";
import { addBrowserFlags, browserOptions, type BrowserFlags } from "./browser-flags.js";

export function addTest(sso: Command): void {
  const test = sso
    .command("test")
    .description("log in once through a connector, and show the claims and roles; nothing is saved")
    .argument("[file]", "a connector, and any login rules and roles to try; by default stdin", "-")
    .formats()
    .examples("postern sso test okta.yaml", "postern get oidc/okta | postern sso test")
    .action(testConnector);
  addBrowserFlags(test);
}

async function testConnector(
  path: string,
  flags: BrowserFlags & { format: Format },
  command: Command,
): Promise<void> {
  if (path === "-" && process.stdin.isTTY) {
    throw usageError("no connector is given", "Name its file, or pipe it in.");
  }
  const { readOne } = await import("../resources/files.js");
  const { throughBrowser } = await import("../../client/browser-login.js");
  const { name, bytes } = await readOne(path);
  const api = await connectApi(command);

  const report = await throughBrowser<SsoTestReport>({
    ...browserOptions(flags),
    start(callback) {
      const file = { name, content: Buffer.from(bytes).toString("base64") };
      return api.call("POST /v1/sso/tests", { file, callback });
    },
    redeem: (proof) => api.call("POST /v1/sso/tests/result", proof),
    describe: ({ success }) => [
      success ? "The test passed" : "The test failed",
      "The report is in the terminal.",
    ],
  });
  await printAs(flags.format, report, () => printReport(report));
  report.warnings.forEach(warn);
  if (report.error)
    throw new PosternError("access_denied", report.error.message, report.error.hint);
  note("The login would succeed. Nothing was saved: `postern create` saves the connector.");
}

async function printReport(report: SsoTestReport): Promise<void> {
  const { claims, traits, mappings, applied_login_rules: rules = [] } = report;
  printFields([
    ["Connector", report.connector],
    ["User", report.user],
    ["Roles", report.roles && (report.roles.join(", ") || "none")],
    ["Login rules", rules.join(", ")],
  ]);
  if (claims) await printValues(["Claim", "Values"], claims);
  if (traits && rules.length > 0) await printValues(["Trait", "Values after the rules"], traits);
  if (mappings === undefined) return;
  print("");
  await printTable(
    ["Mapping of", "Pattern", "Matched", "Roles"],
    mappings.map(({ claim, value, matched, roles }) => [
      claim,
      value,
      matched.join(", ") || "nothing",
      roles.join(", "),
    ]),
  );
}

async function printValues(head: string[], lists: Record<string, string[]>): Promise<void> {
  print("");
  const rows = Object.entries(lists).map(([name, values]) => [name, values.join(", ")]);
  await printTable(head, rows.sort());
}
