import { existsSync } from "node:fs";
import { join } from "node:path";
import { codeOf, PosternError } from "../../common/errors.js";
import { printable } from "../../common/printable.js";
import type { Verification } from "../../contract/audit.js";
import type { Command } from "../lib/command.js";
import { connectApi, dataDirOf } from "../lib/connect.js";
import { usageError } from "../lib/failure.js";
import { print, printAs, type Format } from "../lib/output.js";

interface Flags {
  publicKey?: string;
  expect?: string;
  fromFile?: string;
  format: Format;
}

export function addVerify(audit: Command): void {
  const command = audit
    .command("verify")
    .description("Check that nothing in the log was changed, removed, inserted or cut off")
    .argument("[folder]", "a copy of the audit folder, in place of the server's own")
    .option("--public-key <file>", "the key that a copy is checked with, from `audit public-key`")
    .option(
      "--expect <checkpoint>",
      "one that the log must reach: NUMBER:HASH, its event, or a file",
    )
    .option("--from-file <name>", "leave out the files before this one")
    .formats("text", "json")
    .examples(
      "postern audit verify",
      'postern audit verify ./copy --public-key audit.pem --expect "$(cat checkpoint.txt)"',
    )
    .action(async (folder: string | undefined, flags: Flags) => {
      const verification = await verify(command, folder, flags);
      await printAs(flags.format, verification, () => printVerification(verification));
      if (!verification.ok) process.exitCode = 1;
    });
}

async function verify(
  command: Command,
  copy: string | undefined,
  flags: Flags,
): Promise<Verification> {
  const { readExpected, readPublicKey, readFromFile, logFolderIn } =
    await import("../../audit/verify/inputs.js");
  const { verifyLog } = await import("../../audit/verify/verify.js");
  const expect = flags.expect === undefined ? undefined : await readExpected(flags.expect);
  const expected = expect === undefined ? [] : [expect];
  const fromFile = flags.fromFile === undefined ? undefined : readFromFile(flags.fromFile);
  const dataDir = dataDirOf(command);
  const askServer = async (): Promise<Verification> =>
    (await connectApi(command)).call("POST /v1/audit/verify", { expect, from_file: fromFile });

  if (flags.publicKey !== undefined) {
    const path = copy ?? dataDir;
    if (path === undefined)
      throw usage("--public-key is for a copy of the files, and none is named");
    const input = { publicKey: await readPublicKey(flags.publicKey), known: expected, fromFile };
    const verification = await verifyLog({ folder: await logFolderIn(path) }, input);
    const message = "without --expect, an end that was cut off would not show";
    if (expect === undefined) verification.notes.push({ file: path, message });
    return verification;
  }
  if (dataDir === undefined) {
    if (copy !== undefined) throw usage("a copy of the files is checked with --public-key");
    return askServer();
  }

  // The files are read here even if a server answers: this may be a copy of its data folder.
  if (copy === undefined) await sealIfRunning(command);
  const { readStoredTrust } = await import("./stored-trust.js");
  const { publicKey, known, isMember } = await readStoredTrust(dataDir);
  const folder = await logFolderIn(copy ?? dataDir);
  const check = (checkpoints: typeof expected): Promise<Verification> =>
    verifyLog({ folder }, { publicKey, known: checkpoints, fromFile });
  if (!isMember || copy !== undefined) {
    return check(copy && expect ? expected : [...known, ...expected]);
  }

  const cluster = await askServer().catch((error: unknown) => {
    if (!(error instanceof PosternError) || error.code !== "unreachable") throw error;
    return error;
  });
  if (cluster instanceof PosternError) {
    const own = await check([...known, ...expected]);
    const message = `only this server's files were checked, not the cluster's log: ${cluster.message}`;
    return { ...own, notes: [...own.notes, { file: folder, message }] };
  }
  // --from-file may name another server's file.
  const isOwnFile = fromFile !== undefined && existsSync(join(folder, fromFile));
  const input = { publicKey, known, fromFile: isOwnFile ? fromFile : undefined };
  const { ok, problems } = await verifyLog({ folder }, input);
  return { ...cluster, ok: ok && cluster.ok, problems: [...problems, ...cluster.problems] };
}

/** A running server signs its newest events when it is asked for its status. */
async function sealIfRunning(command: Command): Promise<void> {
  try {
    await (await connectApi(command)).call("GET /v1/audit/status");
  } catch (error) {
    if (codeOf(error) === undefined) throw error;
  }
}

function printVerification({ ok, files, events, checkpoint, problems, notes }: Verification): void {
  for (const [prefix, findings] of [
    ["", problems],
    ["note: ", notes],
  ] as const) {
    for (const { file, line, message } of findings) {
      print(printable(`${prefix}${file}${line === undefined ? "" : `:${line}`}: ${message}`));
    }
  }
  const count = (n: number, what: string): string => `${n} ${what}${n === 1 ? "" : "s"}`;
  print(
    ok
      ? `The audit log is intact: ${count(events, "event")} in ${count(files, "file")}, up to checkpoint ${checkpoint ?? ""}`
      : `The audit log does not verify: ${count(problems.length, "problem")}.`,
  );
}

function usage(message: string): PosternError {
  return usageError(message, "Run: postern audit verify FOLDER --public-key FILE");
}
