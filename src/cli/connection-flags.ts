import { Option, type Command } from "commander";
import { PosternError } from "../common/errors.js";
import { mfaOptions } from "./mfa/flags.js";

const FLAGS = {
  dataDir: [
    "--data-dir <folder>",
    "act as the administrator of the server in this folder (env: POSTERN_DATA_DIR)",
  ],
  identity: ["-i, --identity <file>", "use an identity file in place of the login"],
  proxy: [
    "--proxy <host:port>",
    "the proxy, by default that of the last login (env: POSTERN_PROXY)",
  ],
} as const;

type Flag = keyof typeof FLAGS;
const ALL = Object.keys(FLAGS) as Flag[];
const chosen = new WeakMap<Command, readonly Flag[]>();

/** Narrows the connection flags of a command and those under it. By default each has all three. */
export function onlyConnectionFlags(command: Command, ...flags: Flag[]): Command {
  chosen.set(command, flags);
  return command;
}

/** Lets the flags stand both before the command's name and after it. */
export function addConnectionFlags(command: Command, inherited: readonly Flag[] = ALL): void {
  const flags = chosen.get(command) ?? inherited;
  for (const child of command.commands) addConnectionFlags(child, flags);
  if (command.parent !== null && command.commands.length > 0) return;
  for (const flag of flags) {
    if (command.options.some((option) => option.attributeName() === flag)) continue;
    const [syntax, description] = FLAGS[flag];
    command.addOption(new Option(syntax, description).helpGroup("Connection:"));
  }
  if (!flags.includes("proxy")) return;
  // Only a login warns, but scripts written for tsh pass this to any command.
  const skip = new Option(
    "--skip-version-check",
    "do not warn if the server's version is far from this one",
  );
  command.addOption(skip.hideHelp(command.name() !== "login").helpGroup("Connection:"));
  if (command.parent === null) return;
  for (const option of mfaOptions()) command.addOption(option.helpGroup("Connection:"));
}

export function connectionFlags(command: Command): Partial<Record<Flag, string>> {
  const { dataDir, identity, proxy } = command.optsWithGlobals<Partial<Record<Flag, string>>>();
  return { dataDir, identity, proxy: proxy ?? (process.env.POSTERN_PROXY || undefined) };
}

/** The data folder that an admin command acts on. A flag that names another caller beats the variable. */
export function dataDirOf(command: Command): string | undefined {
  const { dataDir, identity, proxy } = command.optsWithGlobals<Partial<Record<Flag, string>>>();
  const remote = identity !== undefined || proxy !== undefined;
  if (dataDir !== undefined && remote) {
    throw new PosternError(
      "usage",
      "--data-dir cannot be combined with --identity or --proxy",
      "Give --data-dir on the server's host, and the others elsewhere.",
    );
  }
  return remote ? undefined : (dataDir ?? (process.env.POSTERN_DATA_DIR || undefined));
}
