import type { ApiClient } from "../../client/api-client.js";
import type { AnyResource } from "../../contract/resources.js";
import type { Command } from "../lib/command.js";
import { formatTime, printJson, printTable, warn, write, type Format } from "../lib/output.js";
import { parseReference, USAGE_HINT } from "./reference.js";

interface Flags {
  format: Format;
  withSecrets?: boolean;
  labels?: string;
  search?: string;
  query?: string;
}

export function addGet(program: Command): void {
  const get = program
    .command("get")
    .showHelpAfterError(USAGE_HINT)
    .description("print resources in the form that create takes")
    .argument("<resources>", "KIND or KIND/NAME, several with commas; or all, or cluster_config")
    .formats("yaml", "json", "text")
    .option("--with-secrets", "show stored passwords; needs the verb read");
  addFilterOptions(get)
    .examples(
      "postern get role/dev",
      "postern get db --labels env=prod --format text",
      "postern get all > cluster.yaml",
    )
    .apiAction(getResources);
}

export function addFilterOptions(command: Command): Command {
  return command
    .option("--labels <pairs>", "only those with these labels, like env=dev,team=sales")
    .option("--search <words>", "only those with these words in their name, description or labels")
    .option("--query <expression>", `only those that match, like 'labels.env != "prod"'`);
}

async function getResources(api: ApiClient, references: string, flags: Flags): Promise<void> {
  const { format, withSecrets: with_secrets, labels, search, query } = flags;
  let resources: AnyResource[] = [];
  // A comma that no kind follows is part of a name.
  for (const reference of references.split(/,\s*(?=[a-z_]+(?:[/,]|$))/)) {
    const { kind, name } = parseReference(reference);
    if (name !== undefined) {
      const one = await api.call("GET /v1/resources/:kind/:name", { kind, name, with_secrets });
      resources.push(one.resource);
    } else {
      const filter = { kind, with_secrets, labels, search, query };
      const list = await api.call("GET /v1/resources/:kind", filter);
      resources = resources.concat(list.resources);
      if (list.omitted_kinds.length > 0)
        warn(`left out, as you may not read them: ${list.omitted_kinds.join(", ")}`);
    }
  }

  if (format === "json") printJson(resources);
  else if (format === "text")
    await printTable(["Kind", "Name", "Description", "Labels", "Expires"], resources.map(toRow));
  else await write((await import("../../resources/print.js")).toYaml(resources));
}

function toRow({ kind, metadata }: AnyResource): string[] {
  const { name, description = "", labels = {}, expires } = metadata;
  const pairs = Object.entries(labels).map(([key, value]) => `${key}=${value}`);
  return [kind, name, description, pairs.join(","), expires ? formatTime(expires) : ""];
}
