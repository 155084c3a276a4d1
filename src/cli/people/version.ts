import type { Command } from "commander";
import { VERSION } from "../../common/package.js";
import { onlyConnectionFlags } from "../connection-flags.js";
import { examples, formatOption, type Format } from "../flags.js";
import { print, printAs } from "../output.js";

export function registerVersion(program: Command): void {
  onlyConnectionFlags(program.command("version"))
    .description("print this program's version")
    .addOption(formatOption())
    .addHelpText("after", examples("postern version --format json"))
    .action(({ format }: { format: Format }) =>
      printAs(format, { version: VERSION, runtime: `node ${process.versions.node}` }, () =>
        print(`postern ${VERSION}`),
      ),
    );
}
