import { Readable } from "node:stream";
import compareVersions from "semver/functions/compare.js";
import { PosternError } from "../../common/errors.js";
import { VERSION } from "../../common/package.js";
import { isVersion, parseVersion } from "../../common/version.js";
import { MAX_RELEASE_BYTES } from "../../contract/protocol.js";
import { AddedRelease, Found, NewRelease, ReleaseList } from "../../contract/updates.js";
import { requireRule } from "../../policy/rules.js";
import {
  fingerprintOf,
  readManifest,
  requireContent,
  type Manifest,
} from "../../updates/release.js";
import { Releases } from "../../updates/stored-releases.js";
import { requireAuditLog } from "../audited.js";
import { autoUpdateOf, followersOf } from "../auto-update.js";
import { actorFields } from "../caller.js";
import type { ApiContext } from "../context.js";
import { underRule } from "../mfa/admin-actions.js";
import { RateLimit } from "../rate-limit.js";
import { publicRoute, route, type App } from "../route.js";
import { ByName } from "./params.js";

const DOWNLOADS_PER_MINUTE = 120;

export function releaseRoutes(app: App, context: ApiContext): void {
  const { registry, audit } = context;
  const releases = new Releases(context.store);
  const downloads = new RateLimit(DOWNLOADS_PER_MINUTE, "downloads");

  publicRoute(
    app,
    {
      method: "GET",
      path: "/v1/webapi/find",
      summary: "Which versions clients and agents are to run",
      response: Found,
    },
    () => ({
      cluster_name: context.clusterName,
      server_version: VERSION,
      auto_update: autoUpdateOf(registry),
    }),
  );

  // Open to all, as a client updates before it logs in.
  publicRoute(
    app,
    {
      method: "GET",
      path: "/v1/webapi/releases/:name",
      summary: "Download postern-VERSION.mjs, or its .sig or .sha256",
      params: ByName,
      produces: "application/octet-stream",
    },
    async ({ client, params, reply }) => {
      const [, file, version, suffix] =
        /^(postern-(.+)\.mjs)(\.sig|\.sha256)?$/.exec(params.name) ?? [];
      if (file === undefined || !isVersion(version)) {
        throw new PosternError(
          "not_found",
          "there is no such file",
          "Ask for postern-VERSION.mjs.",
        );
      }
      const release = await releases.get(version);
      if (suffix === ".sig") return `${JSON.stringify(release.manifest, null, 2)}\n`;
      if (suffix === ".sha256") return `${release.manifest.sha256}  ${file}\n`;
      downloads.take(client.peer.remote.host);
      reply.header("content-length", release.manifest.size);
      return Readable.from(releases.content(release), { objectMode: false });
    },
  );

  route(
    app,
    { method: "GET", path: "/v1/releases", summary: "List the releases", response: ReleaseList },
    async ({ caller }) => {
      requireRule(caller.access, "release", "list");
      const all = (await releases.list()).map(({ manifest, added, addedBy }) => ({
        ...factsOf(manifest),
        size: manifest.size,
        added,
        added_by: addedBy,
        target_of: followersOf(registry, manifest.version),
      }));
      return { releases: all.sort((a, b) => compareVersions(b.version, a.version)) };
    },
  );

  route(
    app,
    {
      method: "POST",
      path: "/v1/releases",
      summary: "Add a release",
      body: NewRelease,
      response: AddedRelease,
      bodyLimit: 1.5 * MAX_RELEASE_BYTES,
      adminAction: underRule("release", "create"),
    },
    async ({ caller, body }) => {
      requireRule(caller.access, "release", "create");
      requireAuditLog(context);
      const manifest = readManifest(Buffer.from(body.signature, "base64"));
      const content = Buffer.from(body.content, "base64");
      requireContent(manifest, content);
      const created = await releases.add(manifest, content, caller.access.identity.user);
      if (created) {
        await audit.log.record({
          event: "release.create",
          ...actorFields(caller),
          ...factsOf(manifest),
        });
      }
      return { version: manifest.version, created };
    },
  );

  route(
    app,
    {
      method: "DELETE",
      path: "/v1/releases/:name",
      summary: "Remove a release",
      params: ByName,
      adminAction: underRule("release", "delete"),
    },
    async ({ caller, params }) => {
      requireRule(caller.access, "release", "delete");
      requireAuditLog(context);
      const version = parseVersion(params.name);
      const followers = followersOf(registry, version);
      if (followers.length > 0) {
        throw new PosternError(
          "conflict",
          `release ${version} is the target of ${followers.join(" and ")}`,
          "First set another target, or clear it, with `postern autoupdate`.",
        );
      }
      const manifest = await releases.remove(version);
      await audit.log.record({
        event: "release.delete",
        ...actorFields(caller),
        ...factsOf(manifest),
      });
    },
  );
}

function factsOf({ version, sha256, key }: Manifest): Record<"version" | "sha256" | "key", string> {
  return { version, sha256, key: fingerprintOf(key) };
}
