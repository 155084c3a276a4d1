import type { ApiClient } from "../../client/api-client.js";
import { readFileBytes } from "../../common/text-file.js";
import { parseVersion } from "../../common/version.js";
import { MAX_RELEASE_BYTES } from "../../contract/protocol.js";
import { MAX_SIGNATURE_BYTES } from "../../updates/release.js";
import type { Command } from "../lib/command.js";
import { connectApi } from "../lib/connect.js";
import { formatTime, print, printList, type Format } from "../lib/output.js";

export function addReleases(program: Command): void {
  const releases = program
    .command("releases")
    .description("manage the releases that the cluster serves");
  releases
    .command("add <file>")
    .description("add what `npm run release` built; FILE.sig must lie beside it")
    .examples("postern releases add release/postern-1.2.0.mjs")
    .action(add);
  releases
    .command("ls")
    .description("list the releases, newest first")
    .formats()
    .examples("postern releases ls")
    .apiAction(list);
  releases
    .command("rm")
    .description("remove a release")
    .argument("<version>", "X.Y.Z")
    .examples("postern releases rm 1.1.0")
    .action(remove);
}

async function add(path: string, _: unknown, command: Command): Promise<void> {
  const file = path.replace(/\.(sig|sha256)$/, "");
  const release = {
    content: (await readFileBytes(file, MAX_RELEASE_BYTES)).toString("base64"),
    signature: (await readFileBytes(`${file}.sig`, MAX_SIGNATURE_BYTES)).toString("base64"),
  };
  const api = await connectApi(command);
  const { version, created } = await api.call("POST /v1/releases", release);
  print(`Release ${version} ${created ? "has been added" : "is there already"}.`);
}

async function list(api: ApiClient, { format }: { format: Format }): Promise<void> {
  const { releases } = await api.call("GET /v1/releases");
  const head = ["Version", "Size", "SHA-256", "Signed by", "Added", "Target of"];
  await printList(format, releases, head, (release) => [
    release.version,
    `${(release.size / 2 ** 20).toFixed(1)} MiB`,
    release.sha256.slice(0, 12),
    release.key.slice(0, "sha256:".length + 12),
    formatTime(release.added),
    release.target_of.join(","),
  ]);
}

async function remove(written: string, _: unknown, command: Command): Promise<void> {
  const version = parseVersion(written);
  await (await connectApi(command)).call("DELETE /v1/releases/:name", { name: version });
  print(`Release ${version} has been removed.`);
}
