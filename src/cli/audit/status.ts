import type { AuditStatus } from "../../contract/audit.js";
import type { Command } from "../lib/command.js";
import { connectApi, dataDirOf } from "../lib/connect.js";
import { formatTime, print, printAs, printFields, type Format } from "../lib/output.js";
import { readStoredTrust } from "./stored-trust.js";

export function addAuditStatus(audit: Command): void {
  audit
    .command("status")
    .description("Show whether the log can be written, and how far each sink is")
    .formats("text", "json")
    .examples("postern audit status")
    .apiAction(async (api, { format }: { format: Format }) => {
      const status = await api.call("GET /v1/audit/status");
      await printAs(format, status, () => printStatus(status));
      const failing = status.sinks.some(({ error }) => error !== undefined);
      if (failing || status.failure !== undefined) process.exitCode = 1;
    });

  audit
    .command("public-key")
    .description("Print the key that a copy of the log is verified with")
    .examples("postern audit public-key > audit.pem")
    .action(async (_: unknown, command: Command) => {
      const dataDir = dataDirOf(command);
      const pem =
        dataDir === undefined
          ? (await (await connectApi(command)).call("GET /v1/audit/status")).public_key
          : (await readStoredTrust(dataDir)).publicKey;
      print(pem.trimEnd());
    });

  audit
    .command("checkpoint")
    .description("Print the log's present end, to keep elsewhere for `audit verify --expect`")
    .examples("postern audit checkpoint > checkpoint.txt")
    .apiAction(async (api) => print((await api.call("GET /v1/audit/status")).checkpoint));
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
