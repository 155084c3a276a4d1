import { pinnedKeys } from "../../client/updates/tools.js";
import { PosternError } from "../../common/errors.js";
import { installedKeys, readKeyFile } from "../../updates/keys.js";
import { fingerprintOf } from "../../updates/release.js";
import { print, printList, type Format } from "../lib/output.js";

export async function trust(file: string): Promise<void> {
  const keys = await readKeyFile(file);
  await pinnedKeys.change((pinned) => [...new Set([...pinned, ...keys])]);
  for (const key of keys) print(`Releases signed by ${fingerprintOf(key)} are now trusted.`);
}

export async function untrust(fingerprint: string): Promise<void> {
  const isMeant = (key: string): boolean => fingerprintOf(key) === fingerprint;
  if ((await installedKeys()).some(isMeant)) {
    const hint = "Install a postern that comes without it.";
    throw new PosternError("conflict", "that key is part of this installation", hint);
  }
  await pinnedKeys.change((pinned) => {
    if (pinned.some(isMeant)) return pinned.filter((key) => !isMeant(key));
    const hint = "`postern update keys` shows the fingerprints.";
    throw new PosternError("not_found", "no pinned key has that fingerprint", hint);
  });
  print(`Releases signed by ${fingerprint} are no longer trusted.`);
}

export async function listKeys(format: Format): Promise<void> {
  const from = (source: string) => (key: string) => ({ fingerprint: fingerprintOf(key), source });
  const keys = [
    ...(await installedKeys()).map(from("installation")),
    ...(await pinnedKeys.read()).map(from("update trust")),
  ];
  await printList(format, keys, ["Fingerprint", "Pinned by"], (key) => [
    key.fingerprint,
    key.source,
  ]);
}
