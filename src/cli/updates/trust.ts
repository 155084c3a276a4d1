import { changePinnedKeys, pinnedKeys } from "../../client/updates/pinned-keys.js";
import { PosternError } from "../../common/errors.js";
import { installedKeys, readKeyFile } from "../../updates/keys.js";
import { fingerprintOf } from "../../updates/release.js";
import type { Format } from "../flags.js";
import { print, printAs, printTable } from "../output.js";

export async function trust(file: string): Promise<void> {
  const keys = await readKeyFile(file);
  await changePinnedKeys((pinned) => [...pinned, ...keys]);
  for (const key of keys) print(`Releases signed by ${fingerprintOf(key)} are now trusted.`);
}

export async function untrust(fingerprint: string): Promise<void> {
  const isMeant = (key: string): boolean => fingerprintOf(key) === fingerprint;
  if ((await installedKeys()).some(isMeant)) {
    const hint = "Install a postern that comes without it.";
    throw new PosternError("conflict", "that key is part of this installation", hint);
  }
  await changePinnedKeys((pinned) => {
    if (pinned.some(isMeant)) return pinned.filter((key) => !isMeant(key));
    const hint = "`postern update keys` shows the fingerprints.";
    throw new PosternError("not_found", "no pinned key has that fingerprint", hint);
  });
  print(`Releases signed by ${fingerprint} are no longer trusted.`);
}

export async function listKeys(format: Format): Promise<void> {
  const keys = [
    ...(await installedKeys()).map((key) => ({
      fingerprint: fingerprintOf(key),
      source: "installation",
    })),
    ...(await pinnedKeys()).map((key) => ({
      fingerprint: fingerprintOf(key),
      source: "update trust",
    })),
  ];
  const rows = keys.map(({ fingerprint, source }) => [fingerprint, source]);
  await printAs(format, keys, () => printTable(["Fingerprint", "Pinned by"], rows));
}
