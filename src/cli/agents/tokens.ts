import { InvalidArgumentError, Option } from "commander";
import type { ApiClient } from "../../client/api-client.js";
import { groupBy } from "../../common/group-by.js";
import { shellWord } from "../../common/shell-word.js";
import type { TokenScope } from "../../contract/agents.js";
import type { Command } from "../lib/command.js";
import { commaList, integerBetween, lifetime } from "../lib/flags.js";
import {
  formatTime,
  note,
  print,
  printAs,
  printFields,
  printList,
  type Format,
} from "../lib/output.js";

type Label = [key: string, pattern: string];

interface Flags {
  ttl?: string;
  maxJoins?: number;
  addresses?: string[];
  labels?: Label[];
  allowCa?: boolean;
  allowInsecure?: boolean;
  format: Format;
}

export function addTokens(program: Command): void {
  const tokens = program.command("tokens").description("manage the tokens with which agents join");
  tokens
    .command("add")
    .description("make a join token")
    .addOption(new Option("--type <type>", "what joins with it").choices(["db"]).default("db"))
    .option("--ttl <duration>", "for how long agents can join with it (default: 30m)", lifetime)
    .option(
      "--max-joins <count>",
      "how many agents can (default: any number)",
      integerBetween(1, 10_000),
    )
    .option(
      "--addresses <list>",
      "the only HOST[:PORT]s that they may claim; * is any text",
      commaList,
    )
    .option(
      "--labels <key=value,...>",
      "the labels that their databases must have, and no others",
      labelList,
    )
    .option("--allow-ca", "let them choose the CA that verifies their databases")
    .option("--allow-insecure", "let them use tls.mode insecure or verify-ca")
    .formats()
    .examples(
      "postern tokens add --type db",
      "postern tokens add --type db --addresses '*.dev.example.com' --labels 'env=dev,team=*'",
    )
    .apiAction(add);
  tokens
    .command("ls")
    .description("list the tokens that have not expired")
    .formats()
    .examples("postern tokens ls")
    .apiAction(list);
  tokens
    .command("rm <id-or-token>")
    .description("remove a token; agents that have joined with it stay")
    .examples("postern tokens rm 5d41402abc4b2a76")
    .apiAction(async (api, name: string) => {
      await api.call("DELETE /v1/tokens/:name", { name });
      print("The token has been removed.");
    });
}

function labelList(text: string, earlier: Label[] = []): Label[] {
  const labels = text.split(",").map((pair): Label => {
    const [, key, pattern] = /^\s*([^=]*[^=\s])\s*=\s*(.*\S)\s*$/.exec(pair) ?? [];
    if (key !== undefined && pattern !== undefined) return [key, pattern];
    throw new InvalidArgumentError("Write it like env=dev,team=*.");
  });
  return [...earlier, ...labels];
}

async function add(api: ApiClient, flags: Flags): Promise<void> {
  const labels = [...groupBy(flags.labels ?? [], ([key]) => key)].map(
    ([key, pairs]) => [key, pairs.map(([, pattern]) => pattern)] as const,
  );
  const scope: TokenScope = {
    addresses: flags.addresses,
    labels: flags.labels && Object.fromEntries(labels),
    allow_ca: flags.allowCa,
    allow_insecure: flags.allowInsecure,
  };
  const { ttl, maxJoins: max_joins } = flags;
  const made = await api.call("POST /v1/tokens", { type: "db", ttl, max_joins, scope });
  await printAs(flags.format, made, () => {
    printFields([
      ["Token", made.token],
      ["CA pin", made.ca_pin],
      ["Expires", formatTime(made.expires)],
      ["Allows", describe(made.scope)],
    ]);
    note(
      "\nThe token is not shown again. Beside the database, run:\n\n" +
        `  POSTERN_TOKEN=${made.token} postern start --roles db \\\n` +
        `    --proxy ${shellWord(made.proxy)} --ca-pin ${made.ca_pin} -c agent.yaml`,
    );
  });
}

async function list(api: ApiClient, { format }: { format: Format }): Promise<void> {
  const { tokens } = await api.call("GET /v1/tokens");
  const head = ["ID", "Type", "Expires", "Joins left", "Created by", "Allows"];
  await printList(format, tokens, head, ({ id, type, expires, joins_left, created_by, scope }) => [
    id,
    type,
    formatTime(expires),
    joins_left ?? "any",
    created_by,
    describe(scope),
  ]);
}

function describe({ addresses, labels, allow_ca, allow_insecure }: TokenScope): string {
  const pairs = Object.entries(labels ?? {}).map(([key, values]) => `${key}=${values.join("|")}`);
  return [
    addresses?.join(",") ?? "any address",
    pairs.join(",") || "any labels",
    ...(allow_ca ? ["own CA"] : []),
    ...(allow_insecure ? ["insecure TLS"] : []),
  ].join("; ");
}
