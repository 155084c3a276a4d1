import { writeFile } from "node:fs/promises";
import { resolve } from "node:path";
import { Option } from "commander";
import { codeOf, PosternError } from "../../common/errors.js";
import type { Command } from "../lib/command.js";
import { dataDirOf } from "../lib/connect.js";
import { note, print, write } from "../lib/output.js";

interface Flags {
  output?: string;
  test?: string;
  roles?: "db";
  clusterName?: string;
  publicAddr?: string;
}

export function addConfigure(program: Command): void {
  program
    .command("configure")
    .onlyConnectionFlags()
    .description("write a starting config file, or check one")
    .option("-o, --output <file>", "where to write it (default: standard output)")
    .option("--cluster-name <name>", "the cluster's name")
    .option("--public-addr <host:port>", "the address at which people reach the proxy")
    .option("--data-dir <folder>", "the data folder to name in it (env: POSTERN_DATA_DIR)")
    .addOption(
      new Option("--test <file>", "check this file, and the files that it names").conflicts([
        "output",
        "clusterName",
        "publicAddr",
      ]),
    )
    .addOption(
      new Option("--roles <roles>", "db: the file is an agent's")
        .choices(["db"])
        .conflicts(["clusterName", "publicAddr"]),
    )
    .examples(
      "postern configure --public-addr postern.example.com:3080 --output /etc/postern.yaml",
      "postern configure --test /etc/postern.yaml",
    )
    .action((flags: Flags, command: Command) =>
      flags.test === undefined
        ? writeSample(flags, dataDirOf(command))
        : check(flags.test, flags.roles),
    );
}

async function check(file: string, roles: Flags["roles"]): Promise<void> {
  if (roles === "db") {
    await (await import("../../agent/config.js")).loadAgentConfig(file);
    print(`${file} is valid for an agent.`);
    return;
  }
  const { loadConfig } = await import("../../config/load.js");
  const { databases, settings } = await loadConfig(file);
  const fixed = [
    ...settings.map(({ kind }) => kind),
    ...databases.map(({ resource }) => `db/${resource.metadata.name}`),
  ];
  print(`${file} is valid.${fixed.length > 0 ? ` It sets: ${fixed.join(", ")}.` : ""}`);
}

async function writeSample(
  { output, roles, ...flags }: Flags,
  dataDir: string | undefined,
): Promise<void> {
  const { sampleConfig } = await import("../../server/sample-config.js");
  const folder = dataDir && resolve(dataDir);
  const text =
    roles === "db"
      ? (await import("../../agent/sample.js")).sampleAgentConfig(folder)
      : sampleConfig({ ...flags, dataDir: folder });
  if (output === undefined || output === "-" || output === "stdout") return write(text);
  try {
    await writeFile(output, text, { flag: "wx", mode: 0o600 });
  } catch (error) {
    if (codeOf(error) !== "EEXIST") throw error;
    throw new PosternError(
      "already_exists",
      `${output} already exists`,
      "Move it away, or name another file.",
    );
  }
  const start =
    roles === "db"
      ? "`postern tokens add` prints the command that starts the agent."
      : `Start the server with: postern start -c ${output}`;
  note(`Wrote ${output}. ${start}`);
}
