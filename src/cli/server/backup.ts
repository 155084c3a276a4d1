import { existsSync } from "node:fs";
import { writePrivateFile } from "../../common/private-files.js";
import { decodeText, readBytes, readFileBytes } from "../../common/text-file.js";
import type { Command } from "../lib/command.js";
import { connectApi, dataDirOf } from "../lib/connect.js";
import { usageError } from "../lib/failure.js";
import { inTheWay } from "../lib/output-files.js";
import { note, print, write } from "../lib/output.js";

const MAX_BACKUP_BYTES = 500 * 1024 * 1024;

export function addBackup(program: Command): void {
  program
    .command("backup")
    .description("save a running server's state: resources, passwords and the CAs' keys")
    .argument("<file>", "where to write it; - is standard output")
    .option("--overwrite", "replace the file if it exists")
    .examples("postern backup postern-backup.json")
    .action(backUp);
}

export function addRestore(program: Command): void {
  program
    .command("restore")
    .onlyConnectionFlags()
    .description("put a backup into a data folder or a shared database, with its servers stopped")
    .argument("<file>", "the backup; - is standard input")
    .option("--data-dir <folder>", "the data folder (env: POSTERN_DATA_DIR)")
    .option("-c, --config <file>", "the servers' config file, if it names a shared database")
    .option("-f, --force", "replace the state that is there")
    .examples(
      "postern restore postern-backup.json --data-dir /var/lib/postern",
      "postern restore postern-backup.json -c /etc/postern.yaml",
    )
    .action(restore);
}

async function backUp(
  file: string,
  { overwrite }: { overwrite?: boolean },
  command: Command,
): Promise<void> {
  if (file === "-" && process.stdout.isTTY) {
    throw usageError("a backup holds private keys, and is not shown", "Name a file, or pipe it.");
  }
  if (file !== "-" && !overwrite && existsSync(file)) throw inTheWay(file);
  const answer = await (await connectApi(command)).open("POST /v1/backup");
  const backup = await readBytes(answer, "the backup", MAX_BACKUP_BYTES);
  if (file === "-") return write(backup);
  await writePrivateFile(file, backup);
  print(`Wrote ${file}.`);
  note(
    "It holds the CAs' private keys: guard it as you guard the server. The audit log is not in it.",
  );
}

async function restore(
  file: string,
  { force = false, config: configFile }: { force?: boolean; config?: string },
  command: Command,
): Promise<void> {
  const config = await (await import("../../config/load.js")).loadConfig(configFile);
  const access = config.storage?.access;
  const dataDir = dataDirOf(command) ?? config.dataDir ?? (access && ".");
  if (dataDir === undefined) {
    throw usageError("no data folder is named", "Give --data-dir, or set POSTERN_DATA_DIR.");
  }
  const name = file === "-" ? "standard input" : file;
  const bytes = await (file === "-"
    ? readBytes(process.stdin, name, MAX_BACKUP_BYTES)
    : readFileBytes(file, MAX_BACKUP_BYTES));
  const { restoreBackup, restoreShared } = await import("../../server/restore.js");
  const { created, previous } = await (access === undefined
    ? restoreBackup(dataDir, decodeText(bytes), name, force)
    : restoreShared({ access, folder: dataDir }, decodeText(bytes), name, force));
  print(`Restored the state of ${created} into ${access ? "the shared database" : dataDir}.`);
  if (previous !== undefined) note(`What it replaced is in ${previous}.`);
}
