// Which release the client runs for which cluster.
import { existsSync } from "node:fs";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import isNewer from "semver/functions/gt.js";
import { codeOf, PosternError } from "../../common/errors.js";
import { VERSION } from "../../common/package.js";
import { isVersion } from "../../common/version.js";
import type { Download } from "../../updates/download.js";
import { FetchedReleases } from "../../updates/fetched-releases.js";
import { installedKeys } from "../../updates/keys.js";
import { HomeList } from "../home-list.js";
import { withLock } from "../lock.js";
import { ensureHomeFolder, Profile, toolsFolder } from "../profile.js";
import { ignoreDamage, readRecord, writeRecord } from "../records.js";

/** Those of `postern update trust`. */
export const pinnedKeys = new HomeList("release-keys.json", "keys");

export interface FetchOptions extends Omit<Download, "keys"> {
  /** Told once, if another command is updating. */
  readonly onWait: () => void;
}

interface ChosenRelease {
  readonly release: string;
  /** The installed program's version when the choice was made. */
  readonly installed: string;
}

/** Undefined where the cluster runs with the installed program. */
export async function versionFor(profile: Profile): Promise<string | undefined> {
  const choice = await choiceOf(profile);
  if (choice === undefined) return undefined;
  // A package that was upgraded by hand is not taken back to what an older one had fetched.
  const isOutdated = choice.installed !== VERSION && !isNewer(choice.release, VERSION);
  return isOutdated ? undefined : choice.release;
}

export async function programOf(version: string): Promise<string> {
  return releases().verified(version, await trustedKeys());
}

/** Fetches the release unless it is there, and with a profile makes it that cluster's. */
export async function install(
  version: string,
  how: FetchOptions,
  profile?: Profile,
): Promise<string> {
  const from = { ...how, keys: await trustedKeys() };
  await ensureHomeFolder();
  const obtain = async (): Promise<string> => {
    if (profile !== undefined && (await releases().holdsAnotherBuild(version, from))) {
      throw new PosternError(
        "already_exists",
        `another build of ${version} is kept for another cluster`,
        "Log out of that cluster, or set POSTERN_HOME to another folder for this one.",
      );
    }
    const path = await releases().obtain(version, from);
    if (profile !== undefined) {
      await writeRecord(choiceFile(profile), { release: version, installed: VERSION });
      await removeUnused();
    }
    return path;
  };
  // Another command's download may take any time.
  return withLock(toolsFolder(), obtain, (tries) => {
    if (tries === 1) how.onWait();
    how.signal.throwIfAborted();
    return true;
  });
}

/** Goes back to the installed program for these clusters, and deletes what no other one uses. */
export async function uninstall(profiles: readonly Profile[]): Promise<void> {
  for (const profile of profiles) await rm(choiceFile(profile), { force: true });
  if (!existsSync(toolsFolder())) return;
  // A command that is updating cleans up after itself.
  await withLock(toolsFolder(), removeUnused, () => false).catch((error: unknown) => {
    if (codeOf(error) !== "conflict") throw error;
  });
}

/** The version that a command for this cluster runs. */
export async function workingVersion(profile: Profile): Promise<string> {
  const version = await versionFor(profile);
  if (version === undefined) return VERSION;
  return programOf(version).then(
    () => version,
    () => VERSION,
  );
}

async function removeUnused(): Promise<void> {
  const choices = await Promise.all((await Profile.all()).map(choiceOf));
  await releases().keepOnly(choices.map((choice) => choice?.release));
}

async function choiceOf(profile: Profile): Promise<ChosenRelease | undefined> {
  const choice = await readRecord<ChosenRelease>(choiceFile(profile), ["release"]).catch(
    ignoreDamage,
  );
  return isVersion(choice?.release) ? choice : undefined;
}

async function trustedKeys(): Promise<string[]> {
  return [...(await installedKeys()), ...(await pinnedKeys.read())];
}

function releases(): FetchedReleases {
  return new FetchedReleases(toolsFolder());
}

function choiceFile(profile: Profile): string {
  return join(profile.folder, "tools.json");
}
