import { ApiClient } from "../../client/api-client.js";
import { claimedAuthority, readCaFile } from "../../client/first-contact.js";
import type { Profile } from "../../client/profile.js";
import { PosternError } from "../../common/errors.js";
import type { ClusterInfo } from "../../contract/login.js";
import { note } from "../lib/output.js";
import { confirm } from "../lib/prompt.js";

const USE_A_FILE =
  "Ask an administrator for the output of `postern auth export --type tls-host`, and pass it with --ca-file.";

/** Settles who vouches for the proxy, before anything secret is sent. Its answer names its CAs. */
export async function meetProxy(
  profile: Profile,
  caFile: string | undefined,
): Promise<ClusterInfo> {
  const cas = caFile === undefined ? await knownOrAccepted(profile) : await readCaFile(caFile);
  return new ApiClient({ address: profile.address, cas }).call("GET /v1/webapi/ping");
}

async function knownOrAccepted(profile: Profile): Promise<readonly string[]> {
  // A known proxy that shows another CA is refused outright: a question would be waved through.
  const trust = await profile.trust();
  if (trust !== undefined) return trust.cas;

  const authority = await claimedAuthority(profile.address);
  note(`This is your first login to ${profile.proxy}. Its CA has the SHA-256 fingerprint`);
  note(`  ${authority.fingerprint256}`);
  note("Compare it with the one that your administrator gave you.");
  if (process.stdin.isTTY && (await confirm("Trust this CA?", USE_A_FILE))) {
    return [authority.toString()];
  }
  throw new PosternError(
    "untrusted_server",
    `the CA of ${profile.proxy} is not trusted, so no password was sent`,
    process.stdin.isTTY ? USE_A_FILE : `Log in once at a terminal. Or: ${USE_A_FILE}`,
  );
}
