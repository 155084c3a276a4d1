import { Command as CommanderCommand, Option } from "commander";
import type { ApiClient } from "../../client/api-client.js";
import { connectApi, type ConnectionFlags } from "./connect.js";

const CONNECTION_FLAGS = {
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

type ConnectionFlag = keyof ConnectionFlags;

const EXAMPLES_IN_A_GROUP = 3;

/** Commander's command, with what all of postern's declare in the same way. */
export class Command extends CommanderCommand {
  declare readonly commands: readonly Command[];
  private exampleLines: readonly string[] = [];
  private ownConnectionFlags: readonly ConnectionFlag[] | undefined;

  override createCommand(name?: string): Command {
    return new Command(name);
  }

  examples(...lines: string[]): this {
    this.exampleLines = lines;
    const heading = lines.length > 1 ? "Examples" : "Example";
    return this.addHelpText("after", [`\n${heading}:`, ...lines].join("\n  "));
  }

  /** Adds `-f, --format`, by default with text, json and yaml. The first is its default. */
  formats(...given: string[]): this {
    const choices = given.length > 0 ? given : ["text", "json", "yaml"];
    const option = new Option("-f, --format <format>", "output format");
    return this.addOption(option.choices(choices).default(choices[0]));
  }

  /** Narrows the connection flags of this command and those under it. By default each has all. */
  onlyConnectionFlags(...flags: ConnectionFlag[]): this {
    this.ownConnectionFlags = flags;
    return this;
  }

  /** An action that begins with `connectApi`. */
  apiAction(run: (api: ApiClient, ...args: never[]) => Promise<void>): this {
    return this.action(async (...args: unknown[]) =>
      run(await connectApi(this), ...(args as never[])),
    );
  }

  /** Once all commands are declared, adds to each what follows from its place among them. */
  finish(inherited = Object.keys(CONNECTION_FLAGS) as readonly ConnectionFlag[]): this {
    const flags = this.ownConnectionFlags ?? inherited;
    for (const child of this.commands) child.finish(flags);
    // The flags can stand both before the command's name and after it.
    if (this.parent === null || this.commands.length === 0) {
      for (const option of this.connectionOptions(flags))
        this.addOption(option.helpGroup("Connection:"));
    }
    if (this.exampleLines.length > 0) return this;
    const first = this.commands.slice(0, EXAMPLES_IN_A_GROUP);
    return this.examples(...first.flatMap((child) => child.exampleLines.slice(0, 1)));
  }

  private *connectionOptions(flags: readonly ConnectionFlag[]): Generator<Option> {
    for (const flag of flags) {
      const [syntax, description] = CONNECTION_FLAGS[flag];
      if (this.options.every((option) => option.attributeName() !== flag))
        yield new Option(syntax, description);
    }
    if (!flags.includes("proxy")) return;
    // Only a login warns, but scripts written for tsh pass this to any command.
    yield new Option(
      "--skip-version-check",
      "do not warn if the server's version is far from this one",
    ).hideHelp(this.name() !== "login");
    if (this.parent === null) return;
    // Any command that talks to a proxy can be asked for a second factor.
    yield new Option("--mfa-mode <mode>", "answer MFA with a code, or with a key in the browser")
      .choices(["auto", "otp", "browser"])
      .env("POSTERN_MFA_MODE");
    yield new Option("--mfa-stdin", "read each MFA code from a line of standard input");
  }
}
