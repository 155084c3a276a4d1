import { VERSION } from "../../common/package.js";
import type { Command } from "../lib/command.js";
import { print, printAs, type Format } from "../lib/output.js";

export function addVersion(program: Command): void {
  program
    .command("version")
    .onlyConnectionFlags()
    .description("print this program's version")
    .formats()
    .examples("postern version --format json")
    .action(({ format }: { format: Format }) =>
      printAs(format, { version: VERSION, runtime: `node ${process.versions.node}` }, () =>
        print(`postern ${VERSION}`),
      ),
    );
}
