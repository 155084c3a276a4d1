import type { Command } from "commander";
import type { AuditStatus } from "../../contract/audit.js";
import { connectApi } from "../connect.js";
import { dataDirOf } from "../connection-flags.js";
import { examples, formatOption, type Format } from "../flags.js";
import { formatTime, print, printAs, printFields } from "../output.js";
import { readStoredTrust } from "./stored-trust.js";

export function registerStatus(audit: Command): void {
  audit
    .command("status")
    .description("Show whether the log can be written, and how far each sink is")
    .addOption(formatOption(["text", "json"]))
    .addHelpText("after", examples("postern audit status"))
    .action(async ({ format }: { format: Format }, command: Command) => {
      const status = await fetchStatus(command);
      await printAs(format, status, () => printStatus(status));
      const failing = status.sinks.some(({ error }) => error !== undefined);
      if (failing || status.failure !== undefined) process.exitCode = 1;
    });

  audit
    .command("public-key")
    .description("Print the key that a copy of the log is verified with")
    .addHelpText("after", examples("postern audit public-key > audit.pem"))
    .action(async (_: unknown, command: Command) => {
      const dataDir = dataDirOf(command);
      const pem =
        dataDir === undefined
          ? (await fetchStatus(command)).public_key
          : (await readStoredTrust(dataDir)).publicKey;
      print(pem.trimEnd());
    });

  audit
    .command("checkpoint")
    .description("Print the log's present end, to keep elsewhere for `audit verify --expect`")
    .addHelpText("after", examples("postern audit checkpoint > checkpoint.txt"))
    .action(async (_: unknown, command: Command) => print((await fetchStatus(command)).checkpoint));
}

async function fetchStatus(command: Command): Promise<AuditStatus> {
  return (await connectApi(command)).request("GET", "/v1/audit/status");
}

function printStatus({ failure, first_file, file, checkpoint, sinks }: AuditStatus): void {
  printFields([
    ["Log", failure ?? "is being written"],
    ["Oldest file", first_file],
    ["Newest file", file],
    ["Checkpoint", checkpoint],
    ...sinks.map((sink) => [`Sink ${sink.name}`, describeSink(sink)] as const),
  ]);
}

function describeSink(sink: AuditStatus["sinks"][number]): string {
  const { type, caught_up, file = "its start", failing_since: since, error = "" } = sink;
  if (since !== undefined) return `${type}, failing since ${formatTime(since)}: ${error}`;
  return `${type}, ${caught_up ? "caught up" : `sending ${file}`}`;
}
