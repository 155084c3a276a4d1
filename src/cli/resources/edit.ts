import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { ApiClient } from "../../client/api-client.js";
import { HeldProof } from "../../client/mfa.js";
import { codeOf, PosternError } from "../../common/errors.js";
import type { ApplyRequest } from "../../contract/resources.js";
import type { Command } from "../lib/command.js";
import { reportFailure } from "../lib/failure.js";
import { note } from "../lib/output.js";
import { confirm } from "../lib/prompt.js";
import { printOutcome } from "./outcome.js";
import { oneResource, USAGE_HINT } from "./reference.js";

export function addEdit(program: Command): void {
  program
    .command("edit")
    .showHelpAfterError(USAGE_HINT)
    .description("change a resource in your editor (POSTERN_EDITOR, VISUAL, EDITOR, or else vi)")
    .argument("<resource>", "KIND/NAME, or the kind of a setting")
    .examples("postern edit role/dev", "EDITOR=nano postern edit ui_config")
    .apiAction(edit);
}

async function edit(api: ApiClient, reference: string): Promise<void> {
  const one = await oneResource(api, reference);
  const original = await api.call("GET /v1/resources/:kind/:name", one);
  const { kind, metadata } = original.resource;
  const editing = { kind, name: metadata.name, revision: metadata.revision };
  // Before the editor opens, so that no work is lost to a second factor that fails.
  const proof = await new HeldProof({ editing }).prepare(api);
  const folder = await mkdtemp(join(tmpdir(), "postern-edit-"));
  const file = join(folder, `${kind}.yaml`);
  await writeFile(file, original.yaml, { mode: 0o600 });
  try {
    await editUntilAccepted(api, file, original.yaml, editing, proof);
  } catch (error) {
    if ((await readFile(file, "utf8").catch(() => original.yaml)) === original.yaml)
      await rm(folder, { recursive: true });
    else note(`Your edit is kept in ${file}`);
    throw error;
  }
  await rm(folder, { recursive: true });
}

async function editUntilAccepted(
  api: ApiClient,
  file: string,
  yaml: string,
  editing: ApplyRequest["editing"],
  proof: HeldProof,
): Promise<void> {
  const { asUpload, readOne } = await import("./files.js");
  for (;;) {
    await runEditor(file);
    const edited = await readOne(file);
    if ([yaml.trim(), ""].includes(Buffer.from(edited.bytes).toString().trim())) {
      note("Nothing has been changed.");
      return;
    }
    try {
      const input = { files: [asUpload(edited)], editing };
      await printOutcome(await api.call("POST /v1/resources", input, { proof }));
      return;
    } catch (error) {
      if (!process.stdin.isTTY || !["invalid_input", "not_found"].includes(codeOf(error) ?? ""))
        throw error;
      reportFailure(error);
      if (!(await confirm("Edit it again?", "")))
        throw new PosternError("invalid_input", "the edit was not applied", "");
    }
  }
}

async function runEditor(file: string): Promise<void> {
  const { POSTERN_EDITOR, TELEPORT_EDITOR, VISUAL, EDITOR } = process.env;
  const isWindows = process.platform === "win32";
  const editor =
    POSTERN_EDITOR || TELEPORT_EDITOR || VISUAL || EDITOR || (isWindows ? "notepad" : "vi");
  // The variable is a command line, as for git. The file's name stays out of it.
  const child = spawn(`${editor} ${isWindows ? '"%POSTERN_EDIT_FILE%"' : '"$POSTERN_EDIT_FILE"'}`, {
    shell: true,
    stdio: "inherit",
    env: { ...process.env, POSTERN_EDIT_FILE: file },
  });
  const [status] = (await once(child, "exit")) as [number | null];
  if (status !== 0) {
    throw new PosternError(
      "io_failed",
      `the editor (${editor}) failed, so nothing has been changed`,
      "Set EDITOR to an editor that works here.",
    );
  }
}
