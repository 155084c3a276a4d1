import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { entryPoint } from "../../common/package.js";
import { shellWord } from "../../common/shell-word.js";
import type { Demo } from "../../demo/demo.js";

/** Writes a script for each person and for `admin`, which runs this CLI as them. */
export async function writeLaunchers({ folder, people, admin }: Demo): Promise<void> {
  const cli = [process.execPath, entryPoint("cli")].map(shellWord).join(" ");
  for (const [name, { environment }] of Object.entries({ ...people, admin })) {
    const exports = Object.entries(environment).map(
      ([variable, value]) => `export ${variable}=${shellWord(value)}\n`,
    );
    const script = `#!/bin/sh\n${exports.join("")}exec ${cli} "$@"\n`;
    await writeFile(join(folder, name), script, { mode: 0o700 });
  }
}
