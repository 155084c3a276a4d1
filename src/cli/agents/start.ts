import { resolve } from "node:path";
import { Option } from "commander";
import { parseProxyAddress } from "../../client/dial.js";
import { parsePins } from "../../pki/ca-pin.js";
import type { Command } from "../lib/command.js";
import { usageError } from "../lib/failure.js";
import { flagParser } from "../lib/flags.js";

export interface StartFlags {
  config?: string;
  listen?: string;
  diagAddr?: string;
  roles?: string[];
  debug?: boolean;
  dataDir?: string;
  proxy?: string;
  token?: string;
  tokenFile?: string;
  caPin?: string;
  name?: string;
}

const GROUP = "Agent (--roles db):";

export function addAgentFlags(start: Command): void {
  const pins = flagParser((text) => parsePins(text).join(","));
  const options = [
    new Option("--proxy <host:port>", "the proxy to dial (env: POSTERN_PROXY)").argParser(
      flagParser((text) => (parseProxyAddress(text), text)),
    ),
    new Option("--token <token>", "the join token (env: POSTERN_TOKEN)"),
    new Option("--token-file <file>", "a file that holds the join token").conflicts("token"),
    new Option("--ca-pin <pin>", "the pin of the proxy's CA (env: POSTERN_CA_PIN)").argParser(
      (text, earlier?: string) => [earlier ?? [], pins(text)].flat().join(","),
    ),
    new Option("--name <name>", "the name to join under (default: the machine's)"),
  ];
  for (const option of options) start.addOption(option.helpGroup(GROUP));
}

export function refuseAgentFlags(start: Command): void {
  const given = start.options.find(
    (option) =>
      option.helpGroupHeading === GROUP &&
      start.getOptionValue(option.attributeName()) !== undefined,
  );
  if (given === undefined) return;
  throw usageError(`--${given.name()} is for an agent`, "Add --roles db, or leave it out.");
}

export async function startAgent(flags: StartFlags): Promise<void> {
  if (flags.listen !== undefined || flags.diagAddr !== undefined) {
    throw usageError("an agent opens no port", "Leave out --listen and --diag-addr.");
  }
  const variable = (name: string): string | undefined => process.env[name] || undefined;
  const options = {
    configFile: flags.config,
    dataDir: flags.dataDir ?? variable("POSTERN_DATA_DIR"),
    proxy: flags.proxy ?? variable("POSTERN_PROXY"),
    token:
      flags.token ?? (flags.tokenFile && resolve(flags.tokenFile)) ?? variable("POSTERN_TOKEN"),
    caPin: flags.caPin ?? variable("POSTERN_CA_PIN"),
    name: flags.name,
  };
  const { runAgentInForeground } = await import("../../agent/supervisor/foreground.js");
  await runAgentInForeground(options, flags.debug ? "debug" : "info");
}
