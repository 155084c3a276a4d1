// How long the command line takes to start.
import { outputOf, runCli, runProgram } from "../test/support/cli.js";
import type { Bench } from "./support/bench.js";
import { median, time } from "./support/measure.js";

export default async function (bench: Bench): Promise<void> {
  const medianOf = async (command: () => ReturnType<typeof runCli>) => {
    const times = [];
    while (times.length < (bench.small ? 3 : 21)) times.push(await time(() => outputOf(command())));
    return median(times);
  };
  bench.figure(
    "Node.js with an empty script",
    await medianOf(() => runProgram(process.execPath, ["-e", "0"])),
    "ms",
  );
  for (const argument of ["version", "--help"]) {
    bench.figure(`postern ${argument}`, await medianOf(() => runCli([argument])), "ms", {
      atMost: 150,
    });
  }
}
