import type { Command } from "commander";
import type { AnyResource, OneResource, ResourceList } from "../../contract/resources.js";
import { examples, formatOption, type Format } from "../flags.js";
import { formatTime, note, printJson, printTable, write } from "../output.js";
import { pathOf, USAGE_HINT } from "./reference.js";

interface Options {
  format: Format;
  withSecrets?: boolean;
  labels?: string;
  search?: string;
  query?: string;
}

export function registerGet(program: Command): void {
  const get = program
    .command("get")
    .showHelpAfterError(USAGE_HINT)
    .description("print resources in the form that create takes")
    .argument("<resources>", "KIND or KIND/NAME, several with commas; or all, or cluster_config")
    .addOption(formatOption(["yaml", "json", "text"]))
    .option("--with-secrets", "show stored passwords; needs the verb read");
  addFilterOptions(get)
    .addHelpText(
      "after",
      examples(
        "postern get role/dev",
        "postern get db --labels env=prod --format text",
        "postern get all > cluster.yaml",
      ),
    )
    .action(getResources);
}

export function addFilterOptions(command: Command): Command {
  return command
    .option("--labels <pairs>", "only those with these labels, like env=dev,team=sales")
    .option("--search <words>", "only those with these words in their name, description or labels")
    .option("--query <expression>", `only those that match, like 'labels.env != "prod"'`);
}

async function getResources(references: string, options: Options, command: Command): Promise<void> {
  const { format, withSecrets: with_secrets, labels, search, query } = options;
  const { connectApi } = await import("../connect.js");
  const api = await connectApi(command);
  let resources: AnyResource[] = [];
  // A comma that no kind follows is part of a name.
  for (const reference of references.split(/,\s*(?=[a-z_]+(?:[/,]|$))/)) {
    const path = pathOf(reference);
    if (reference.includes("/")) {
      resources.push(
        (await api.request<OneResource>("GET", path, { query: { with_secrets } })).resource,
      );
    } else {
      const list = await api.request<ResourceList>("GET", path, {
        query: { with_secrets, labels, search, query },
      });
      resources = resources.concat(list.resources);
      if (list.omitted_kinds.length > 0)
        note(`warning: left out, as you may not read them: ${list.omitted_kinds.join(", ")}`);
    }
  }

  if (format === "json") printJson(resources);
  else if (format === "text")
    await printTable(["Kind", "Name", "Description", "Labels", "Expires"], resources.map(toRow));
  else await write((await import("../../resources/print.js")).toYaml(resources));
}

function toRow({
  kind,
  metadata: { name, description = "", labels = {}, expires },
}: AnyResource): string[] {
  const pairs = Object.entries(labels).map(([key, value]) => `${key}=${value}`);
  return [
    kind,
    name,
    description,
    pairs.join(","),
    expires === undefined ? "" : formatTime(expires),
  ];
}
