import { InvalidArgumentError, Option, type Command } from "commander";
import { groupBy } from "../../common/group-by.js";
import type { CreatedToken, NewToken, TokenList, TokenScope } from "../../contract/agents.js";
import { connectApi } from "../connect.js";
import { commaList, examples, formatOption, integerBetween, type Format } from "../flags.js";
import { lifetime } from "../lifetime-flag.js";
import { formatTime, note, print, printAs, printFields, printTable, shellWord } from "../output.js";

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
    .addOption(formatOption())
    .addHelpText(
      "after",
      examples(
        "postern tokens add --type db",
        "postern tokens add --type db --addresses '*.dev.example.com' --labels 'env=dev,team=*'",
      ),
    )
    .action(add);
  tokens
    .command("ls")
    .description("list the tokens that have not expired")
    .addOption(formatOption())
    .addHelpText("after", examples("postern tokens ls"))
    .action(list);
  tokens
    .command("rm <id-or-token>")
    .description("remove a token; agents that have joined with it stay")
    .addHelpText("after", examples("postern tokens rm 5d41402abc4b2a76"))
    .action(async (name: string, _: unknown, command: Command) => {
      await (await connectApi(command)).request("DELETE", `/v1/tokens/${encodeURIComponent(name)}`);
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

async function add(flags: Flags, command: Command): Promise<void> {
  const labels = [...groupBy(flags.labels ?? [], ([key]) => key)].map(
    ([key, pairs]) => [key, pairs.map(([, pattern]) => pattern)] as const,
  );
  const scope: TokenScope = {
    addresses: flags.addresses,
    labels: flags.labels && Object.fromEntries(labels),
    allow_ca: flags.allowCa,
    allow_insecure: flags.allowInsecure,
  };
  const body: NewToken = { type: "db", ttl: flags.ttl, max_joins: flags.maxJoins, scope };
  const api = await connectApi(command);
  const made = await api.request<CreatedToken>("POST", "/v1/tokens", { body });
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

async function list({ format }: { format: Format }, command: Command): Promise<void> {
  const { tokens } = await (await connectApi(command)).request<TokenList>("GET", "/v1/tokens");
  const rows = tokens.map(({ id, type, expires, joins_left, created_by, scope }) => [
    id,
    type,
    formatTime(expires),
    joins_left ?? "any",
    created_by,
    describe(scope),
  ]);
  await printAs(format, tokens, () =>
    printTable(["ID", "Type", "Expires", "Joins left", "Created by", "Allows"], rows),
  );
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
