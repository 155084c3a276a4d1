// Brings the client to its cluster's version, at a login or by hand.
import type { Endpoint } from "../../client/dial.js";
import type { Profile } from "../../client/profile.js";
import { findAt } from "../../client/updates/cluster-source.js";
import { programOf, uninstall, versionFor, workingVersion } from "../../client/updates/tools.js";
import { messageOf, PosternError } from "../../common/errors.js";
import { VERSION } from "../../common/package.js";
import { parseVersion, seriesOf } from "../../common/version.js";
import type { Found } from "../../contract/updates.js";
import type { Command } from "../lib/command.js";
import { profileOf } from "../lib/connect.js";
import { note, print, printAs, printFields, warn, type Format } from "../lib/output.js";
import { fetchRelease, pinnedVersion, sourceFor, type ClusterOffer } from "./fetch.js";

/** The path of the release that is to do the login, if not this program. */
export async function followAtLogin(
  profile: Profile,
  endpoint: Endpoint,
  found: Found,
  command: Command,
): Promise<string | undefined> {
  const cluster = { endpoint, offer: found.auto_update };
  const pinned = pinnedVersion();
  if (pinned !== undefined && pinned !== VERSION) {
    return fetchRelease(pinned, await sourceFor(() => cluster));
  }
  if (!process.env.POSTERN_TOOLS_VERSION) {
    await followIfEnabled(profile, cluster);
    const release = await chosenRelease(profile);
    if (release !== undefined) return release;
  }
  if (!command.optsWithGlobals<{ skipVersionCheck?: boolean }>().skipVersionCheck)
    warnOfSkew(found);
  return undefined;
}

/** A failure is a warning: the version that worked goes on. */
export async function followIfEnabled(profile: Profile, cluster: ClusterOffer): Promise<void> {
  if (!cluster.offer.tools_auto_update) return;
  await moveToTarget(profile, cluster).catch(async (error: unknown) => {
    warn(`staying on ${await workingVersion(profile)}: ${messageOf(error)}`);
    if (error instanceof PosternError && error.hint !== "") note(`hint: ${error.hint}`);
  });
}

export async function chosenRelease(profile: Profile): Promise<string | undefined> {
  const version = await versionFor(profile);
  if (version === undefined || version === VERSION) return undefined;
  return programOf(version).catch((error: unknown) => {
    warn(`running ${VERSION} in place of ${version}: ${messageOf(error)}. Try \`postern update\`.`);
    return undefined;
  });
}

export async function update(
  { check, format }: { check?: boolean; format: Format },
  command: Command,
): Promise<void> {
  const profile = await profileOf(command);
  const endpoint = await profile.endpoint();
  const { auto_update: offer, server_version } = await findAt(endpoint);
  const hasMoved = !check && (await moveToTarget(profile, { endpoint, offer }));
  const version = await workingVersion(profile);
  const standing = {
    proxy: profile.proxy,
    version,
    installed_version: VERSION,
    target_version: offer.tools_version,
    server_version,
    update_available: version !== offer.tools_version,
  };
  await printAs(format, standing, () => {
    if (hasMoved) return print(`postern ${version} is now used for ${profile.proxy}.`);
    if (!standing.update_available)
      return print(`postern ${version} is up to date for ${profile.proxy}.`);
    printFields([
      ["In use", version],
      ["Installed", VERSION],
      ["Cluster's target", offer.tools_version],
    ]);
    note("To change to it, run `postern update`.");
  });
  if (process.env.POSTERN_TOOLS_VERSION) warn("POSTERN_TOOLS_VERSION is set, and overrides this");
}

/** Whether anything changed. */
async function moveToTarget(profile: Profile, cluster: ClusterOffer): Promise<boolean> {
  const target = parseVersion(cluster.offer.tools_version);
  const isDue = target !== (await workingVersion(profile));
  if (target === VERSION) await uninstall([profile]);
  else if (isDue) {
    note(`Updating postern to ${target}, the version for ${profile.proxy}.`);
    await fetchRelease(target, await sourceFor(() => cluster), profile);
  }
  return isDue;
}

function warnOfSkew({
  server_version: server,
  auto_update: { tools_version: target },
}: Found): void {
  if (VERSION === target || seriesOf(VERSION) === seriesOf(server)) return;
  warn(`this is postern ${VERSION} and the server is ${server}, so some commands may not work`);
  note(`hint: \`postern update\` changes to ${target}. --skip-version-check silences this.`);
}
