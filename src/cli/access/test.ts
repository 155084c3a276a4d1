import { dirname, isAbsolute, join } from "node:path";
import type { Command } from "commander";
import { onlyConnectionFlags } from "../connection-flags.js";
import { examples, formatOption, type Format } from "../flags.js";
import { print, printAs } from "../output.js";

export function registerTest(access: Command): void {
  onlyConnectionFlags(access.command("test"))
    .description("check expected allows and refusals against resource files, with no server")
    .argument("<file>", "the expectations")
    .argument("[resources...]", "files or folders of resources, beside those that the file lists")
    .addOption(formatOption())
    .addHelpText(
      "after",
      examples("postern access test access-tests.yaml", "postern access test tests.yaml policy/"),
    )
    .action(test);
}

async function test(file: string, paths: string[], { format }: { format: Format }): Promise<void> {
  const { testExpectations } = await import("../../policy/expectations.js");
  const { readOne, readResourceFiles } = await import("../resources/files.js");
  const beside = (path: string): string => (isAbsolute(path) ? path : join(dirname(file), path));
  const results = await testExpectations(await readOne(file), (listed) =>
    readResourceFiles([...listed.map(beside), ...paths], file),
  );
  const failed = results.filter(({ passed }) => !passed).length;
  await printAs(format, results, () => {
    for (const { passed, name, place, expected, reason } of results) {
      print(
        passed
          ? `ok    ${name}`
          : `FAIL  ${name}\n      ${place}: expected ${expected}, but ${reason}`,
      );
    }
    print(`${results.length - failed} passed, ${failed} failed`);
  });
  if (failed > 0) process.exitCode = 1;
}
