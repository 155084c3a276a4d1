import type { Command } from "../lib/command.js";
import { printList, warn, type Format } from "../lib/output.js";

export function addServers(program: Command): void {
  program
    .command("servers")
    .description("list the cluster's servers")
    .command("ls")
    .description("list the live servers, with their versions and sessions")
    .formats()
    .examples("postern servers ls")
    .apiAction(async (api, { format }: { format: Format }) => {
      const { servers, warning } = await api.call("GET /v1/servers");
      const head = ["ID", "Host", "Version", "Sessions"];
      await printList(format, servers, head, (each) => [
        each.id,
        each.host,
        each.version,
        each.sessions,
      ]);
      if (warning !== undefined) warn(warning);
    });
}
