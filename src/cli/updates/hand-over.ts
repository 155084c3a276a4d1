import { existsSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { toolsFolder } from "../../client/profile.js";
import type { Command } from "../lib/command.js";
import { reportFailure } from "../lib/failure.js";

/** Thrown to have a release run this command line instead. */
export class HandOver extends Error {
  constructor(
    private readonly program: string,
    private readonly moreArguments: readonly string[] = [],
  ) {
    super("another version takes over");
  }

  /** In this very process, so the terminal, the signals and the exit status are the release's own. */
  async run(): Promise<void> {
    process.env.POSTERN_TOOLS_VERSION = "off";
    process.stdout.removeAllListeners("error");
    process.argv[1] = this.program;
    process.argv.push(...this.moreArguments);
    try {
      await import(pathToFileURL(this.program).href);
    } catch (error) {
      process.exitCode = reportFailure(error, { isRelease: true });
    }
  }
}

/** Comes before the command line is parsed: a release may have commands and flags that are new. */
export async function handOverIfDue(program: Command): Promise<void> {
  const wish = process.env.POSTERN_TOOLS_VERSION;
  if (wish === "off" || (!wish && !existsSync(toolsFolder()))) return;
  const release = await (await import("./launch.js")).releaseFor(program, process.argv.slice(2));
  if (release !== undefined) throw new HandOver(release);
}
