import type { ApiClient } from "../../client/api-client.js";
import type { Command } from "../lib/command.js";
import { formatTime, print, printAs, printTable, warn, type Format } from "../lib/output.js";

export function addAgents(program: Command): void {
  const agents = program.command("agents").description("list and remove agents");
  agents
    .command("ls")
    .description("list the agents, with their versions and databases")
    .formats()
    .examples("postern agents ls")
    .apiAction(list);
  agents
    .command("rm <id-or-name>")
    .description("shut an agent out for good, and free the databases that it claims")
    .examples("postern agents rm warehouse-1")
    .apiAction(async (api, name: string) => {
      await api.call("DELETE /v1/agents/:name", { name });
      print(`Agent ${name} has been removed.`);
    });
}

async function list(api: ApiClient, { format }: { format: Format }): Promise<void> {
  const { agents } = await api.call("GET /v1/agents");
  await printAs(format, agents, async () => {
    await printTable(
      ["ID", "Name", "Version", "Status", "Last heartbeat", "Databases"],
      agents.map(({ id, name, version, status, last_heartbeat, databases }) => [
        id,
        name,
        version,
        status,
        formatTime(last_heartbeat),
        databases.join(","),
      ]),
    );
    for (const { name, refused } of agents) {
      for (const { database, reason } of refused) {
        warn(`${name} does not serve ${JSON.stringify(database)}: ${reason}`);
      }
    }
  });
}
