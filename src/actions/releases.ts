import type { X509Certificate } from "node:crypto";
import { PosternError } from "../common/errors.js";
import { VERSION } from "../common/package.js";
import { isVersion, parseVersion } from "../common/version.js";
import type { Input } from "../contract/routes.js";
import { agentIdIn, notAnAgent } from "../fleet/certificates.js";
import { lockOnAgent } from "../policy/locks.js";
import { requireRule } from "../policy/rules.js";
import { fingerprintOf, readManifest, requireContent, type Manifest } from "../updates/release.js";
import { autoUpdateOf, followersOf } from "../updates/targets.js";
import type { Action, Changing, Needs } from "./action.js";
import { actorOf, remoteOf, type Client } from "./caller.js";
import { confirmAdmin } from "./mfa/admin.js";

import compareVersions from "semver/functions/compare.js";

const UPDATE_EVENTS = {
  updated: "agent.update",
  failed: "agent.update",
  refused: "agent.update.refused",
  rolled_back: "agent.update.rollback",
} as const;

/** The content's `size` is known ahead only for a program. */
interface ReleaseFile {
  readonly content: string | AsyncIterable<Uint8Array>;
  readonly size?: number;
}

export const findVersions: Action<"GET /v1/webapi/find", "registry" | "clusterName"> = ({
  registry,
  clusterName,
}) => ({
  cluster_name: clusterName,
  server_version: VERSION,
  auto_update: autoUpdateOf(registry),
});

export const downloadRelease: Action<
  "GET /v1/webapi/releases/:name",
  "releases" | "limits",
  ReleaseFile
> = async ({ releases, limits }, client, { name }) => {
  const [, file, version, suffix] = /^(postern-(.+)\.mjs)(\.sig|\.sha256)?$/.exec(name) ?? [];
  if (file === undefined || !isVersion(version)) {
    throw new PosternError("not_found", "there is no such file", "Ask for postern-VERSION.mjs.");
  }
  const release = await releases.get(version);
  const { manifest } = release;
  if (suffix === ".sig") return { content: `${JSON.stringify(manifest, null, 2)}\n` };
  if (suffix === ".sha256") return { content: `${manifest.sha256}  ${file}\n` };
  limits.downloads.take(client.peer.remote.host);
  return { content: releases.content(release), size: manifest.size };
};

export const listReleases: Action<"GET /v1/releases", "releases" | "registry"> = async (
  { releases, registry },
  { access },
) => {
  requireRule(access, "release", "list");
  const all = (await releases.list()).map(({ manifest, added, addedBy }) => ({
    ...factsOf(manifest),
    size: manifest.size,
    added,
    added_by: addedBy,
    target_of: followersOf(registry, manifest.version),
  }));
  return { releases: all.sort((a, b) => compareVersions(b.version, a.version)) };
};

export const addRelease: Action<"POST /v1/releases", Changing | "releases"> = async (
  parts,
  caller,
  input,
) => {
  requireRule(caller.access, "release", "create");
  const actor = actorOf(await confirmAdmin(parts, caller));
  const manifest = readManifest(Buffer.from(input.signature, "base64"));
  const content = Buffer.from(input.content, "base64");
  requireContent(manifest, content);
  return parts.outbox.transact(async (transaction) => {
    const created = await parts.releases.add(transaction, manifest, content, actor.user);
    if (created) transaction.record({ event: "release.create", ...actor, ...factsOf(manifest) });
    return { version: manifest.version, created };
  });
};

export const removeRelease: Action<"DELETE /v1/releases/:name", Changing | "releases"> = async (
  parts,
  caller,
  { name },
) => {
  requireRule(caller.access, "release", "delete");
  const actor = actorOf(await confirmAdmin(parts, caller));
  const version = parseVersion(name);
  const followers = followersOf(parts.registry, version);
  if (followers.length > 0) {
    throw new PosternError(
      "conflict",
      `release ${version} is the target of ${followers.join(" and ")}`,
      "First set another target, or clear it, with `postern autoupdate`.",
    );
  }
  await parts.outbox.transact(async (transaction) => {
    const manifest = await parts.releases.remove(transaction, version);
    transaction.record({ event: "release.delete", ...actor, ...factsOf(manifest) });
  });
};

export async function reportUpdate(
  { authorities, registry, fleet, log }: Needs<"authorities" | "registry" | "fleet" | "log">,
  client: Client,
  { outcome, from_version, to_version, error }: Input<"POST /v1/agents/updates">,
  certificate: X509Certificate | undefined,
): Promise<void> {
  if (certificate === undefined) throw notAnAgent();
  const id = agentIdIn(authorities, certificate);
  const name = fleet.nameOf(id);
  if (name === undefined) throw notAnAgent();
  const lock = lockOnAgent(registry, id);
  if (lock !== undefined) throw lock;
  await log.recordFirst({
    event: UPDATE_EVENTS[outcome],
    ...remoteOf(client),
    host_id: id,
    node_name: name,
    from_version,
    to_version,
    success: outcome === "updated",
    error,
  });
}

function factsOf({ version, sha256, key }: Manifest): Record<"version" | "sha256" | "key", string> {
  return { version, sha256, key: fingerprintOf(key) };
}
