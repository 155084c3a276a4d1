import type { Command } from "commander";
import type { AgentList } from "../../contract/agents.js";
import { connectApi } from "../connect.js";
import { examples, formatOption, type Format } from "../flags.js";
import { formatTime, print, printAs, printTable, warn } from "../output.js";

export function addAgents(program: Command): void {
  const agents = program.command("agents").description("list and remove agents");
  agents
    .command("ls")
    .description("list the agents, with their versions and databases")
    .addOption(formatOption())
    .addHelpText("after", examples("postern agents ls"))
    .action(list);
  agents
    .command("rm <id-or-name>")
    .description("shut an agent out for good, and free the databases that it claims")
    .addHelpText("after", examples("postern agents rm warehouse-1"))
    .action(async (name: string, _: unknown, command: Command) => {
      await (await connectApi(command)).request("DELETE", `/v1/agents/${encodeURIComponent(name)}`);
      print(`Agent ${name} has been removed.`);
    });
}

async function list({ format }: { format: Format }, command: Command): Promise<void> {
  const { agents } = await (await connectApi(command)).request<AgentList>("GET", "/v1/agents");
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
