// Fetches a release while someone watches.
import type { Endpoint } from "../../client/dial.js";
import type { Profile } from "../../client/profile.js";
import { clusterSource } from "../../client/updates/cluster-source.js";
import { install } from "../../client/updates/tools.js";
import { messageOf, PosternError } from "../../common/errors.js";
import { parseVersion } from "../../common/version.js";
import type { AutoUpdate } from "../../contract/updates.js";
import { mirrorSource, type ReleaseSource } from "../../updates/download.js";
import { usageError } from "../lib/failure.js";
import { note } from "../lib/output.js";

const BAR_WIDTH = 20;

export interface ClusterOffer {
  readonly endpoint: Endpoint;
  readonly offer: AutoUpdate;
}

/** The version in POSTERN_TOOLS_VERSION. */
export function pinnedVersion(): string | undefined {
  const wish = process.env.POSTERN_TOOLS_VERSION;
  if (!wish || wish === "off") return undefined;
  try {
    return parseVersion(wish);
  } catch (error) {
    const message = `POSTERN_TOOLS_VERSION: ${messageOf(error)}`;
    throw usageError(message, "Set it to X.Y.Z or off, or unset it.");
  }
}

/** The person's own mirror, or the cluster's, or the cluster itself. */
export async function sourceFor(
  cluster: () => ClusterOffer | Promise<ClusterOffer>,
): Promise<ReleaseSource> {
  const own = process.env.POSTERN_TOOLS_BASE_URL;
  if (own) return mirrorSource(own);
  const { endpoint, offer } = await cluster();
  return offer.tools_base_url ? mirrorSource(offer.tools_base_url) : clusterSource(endpoint);
}

/** Ctrl-C ends the download, not the process. */
export async function fetchRelease(
  version: string,
  source: ReleaseSource,
  profile?: Profile,
): Promise<string> {
  const cancel = new AbortController();
  const onInterrupt = (): void =>
    cancel.abort(new PosternError("session_ended", "the update was cancelled", ""));
  const bar = new ProgressBar();
  process.on("SIGINT", onInterrupt);
  try {
    const how = {
      source,
      signal: cancel.signal,
      onProgress: (share: number) => bar.show(share),
      onWait: () => note("Waiting for another postern command to finish its update."),
    };
    return await install(version, how, profile);
  } finally {
    process.off("SIGINT", onInterrupt);
    bar.end();
  }
}

/** Redrawn on a terminal. A log gets only its last state. */
class ProgressBar {
  private line = "";

  show(share: number): void {
    const bar = "▒".repeat(Math.floor(share * BAR_WIDTH)).padEnd(BAR_WIDTH);
    const line = `Update progress: [${bar}] ${Math.floor(share * 100)}%`;
    if (line !== this.line && process.stderr.isTTY) {
      process.stderr.write(`\r${line} (Ctrl-C to cancel update)`);
    }
    this.line = line;
  }

  end(): void {
    if (this.line !== "") note(process.stderr.isTTY ? "" : this.line);
  }
}
