import type { Command } from "commander";
import type { SessionList } from "../../contract/audit.js";
import { connectApi } from "../connect.js";
import { examples, formatOption, type Format } from "../flags.js";
import { print, printAs } from "../output.js";
import { printSessions } from "./recordings.js";

export function registerSessions(program: Command): void {
  const group = program.command("sessions").description("List and end live sessions");

  group
    .command("ls")
    .description("List live sessions, newest first")
    .addOption(formatOption())
    .addHelpText("after", examples("postern sessions ls"))
    .action(async ({ format }: { format: Format }, command: Command) => {
      const api = await connectApi(command);
      const { sessions } = await api.request<SessionList>("GET", "/v1/sessions");
      await printAs(format, sessions, () => printSessions(sessions));
    });

  group
    .command("kill")
    .description("End a live session and cancel its statement")
    .argument("<sid>", "the session, from `sessions ls`")
    .option("--reason <text>", "shown to the person, and recorded")
    .addHelpText("after", examples('postern sessions kill SID --reason "blocks the migration"'))
    .action(async (sid: string, { reason }: { reason?: string }, command: Command) => {
      const api = await connectApi(command);
      await api.request("DELETE", `/v1/sessions/${encodeURIComponent(sid)}`, { query: { reason } });
      print(`Session ${sid} has been ended. To keep its user out, use: postern lock --user NAME`);
    });
}
