import type { Command } from "commander";
import type { ServerList } from "../../contract/servers.js";
import { connectApi } from "../connect.js";
import { examples, formatOption, type Format } from "../flags.js";
import { printAs, printTable } from "../output.js";

export function addServers(program: Command): void {
  program
    .command("servers")
    .description("list the cluster's servers")
    .command("ls")
    .description("list the live servers, with their versions and sessions")
    .addOption(formatOption())
    .addHelpText("after", examples("postern servers ls"))
    .action(async ({ format }: { format: Format }, command: Command) => {
      const api = await connectApi(command);
      const { servers } = await api.request<ServerList>("GET", "/v1/servers");
      await printAs(format, servers, () =>
        printTable(
          ["ID", "Host", "Version", "Sessions"],
          servers.map(({ id, host, version, sessions }) => [id, host, version, String(sessions)]),
        ),
      );
    });
}
