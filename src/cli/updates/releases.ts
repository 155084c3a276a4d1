import type { Command } from "commander";
import { readFileBytes } from "../../common/text-file.js";
import { parseVersion } from "../../common/version.js";
import { MAX_RELEASE_BYTES } from "../../contract/protocol.js";
import type { AddedRelease, NewRelease, ReleaseList } from "../../contract/updates.js";
import { MAX_SIGNATURE_BYTES } from "../../updates/release.js";
import { connectApi } from "../connect.js";
import type { Format } from "../flags.js";
import { formatTime, print, printAs, printTable } from "../output.js";

export async function add(path: string, command: Command): Promise<void> {
  const file = path.replace(/\.(sig|sha256)$/, "");
  const body: NewRelease = {
    content: (await readFileBytes(file, MAX_RELEASE_BYTES)).toString("base64"),
    signature: (await readFileBytes(`${file}.sig`, MAX_SIGNATURE_BYTES)).toString("base64"),
  };
  const api = await connectApi(command);
  const { version, created } = await api.request<AddedRelease>("POST", "/v1/releases", { body });
  print(`Release ${version} ${created ? "has been added" : "is there already"}.`);
}

export async function list(format: Format, command: Command): Promise<void> {
  const api = await connectApi(command);
  const { releases } = await api.request<ReleaseList>("GET", "/v1/releases");
  const rows = releases.map((release) => [
    release.version,
    `${(release.size / 2 ** 20).toFixed(1)} MiB`,
    release.sha256.slice(0, 12),
    release.key.slice(0, "sha256:".length + 12),
    formatTime(release.added),
    release.target_of.join(","),
  ]);
  const head = ["Version", "Size", "SHA-256", "Signed by", "Added", "Target of"];
  await printAs(format, releases, () => printTable(head, rows));
}

export async function remove(written: string, command: Command): Promise<void> {
  const version = parseVersion(written);
  await (await connectApi(command)).request("DELETE", `/v1/releases/${version}`);
  print(`Release ${version} has been removed.`);
}
