import { X509Certificate } from "node:crypto";
import { MINUTE } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import type { ClusterInfo } from "../contract/login.js";
import { readIdentityFile } from "../pki/identity-file.js";
import { ApiClient } from "./api-client.js";
import { parseProxyAddress, type Endpoint } from "./dial.js";
import { notLoggedIn, type Profile } from "./profile.js";

/** How old the list of trusted CAs may get while the client is in use. */
export const TRUST_REFRESH = 5 * MINUTE;

export type SignedIn = Required<Omit<Endpoint, "serverName">>;

/** Reads its files on every call, so that a running command follows a new login. */
export type Credentials = () => Promise<SignedIn>;

export function profileCredentials(profile: Profile): Credentials {
  return async () => {
    const [trust, login] = await Promise.all([profile.trust(), profile.login()]);
    if (trust === undefined || login === undefined) throw notLoggedIn(profile);
    if (hasPassed(login.expires)) {
      throw new PosternError(
        "login_expired",
        `your login to ${profile.proxy} expired at ${login.expires}`,
        `Run \`postern login --proxy ${profile.proxy}\`, then try again.`,
      );
    }
    const isFresh = Math.abs(Date.now() - Date.parse(trust.checked)) < TRUST_REFRESH;
    const cas = isFresh
      ? trust.cas
      : await refreshTrust(profile).then(
          (info) => info.host_cas,
          // What the caller is about to do meets the same fault, and reports it.
          () => trust.cas,
        );
    return { address: profile.address, cas, key: login.key, cert: login.cert };
  };
}

export async function profileApi(profile: Profile): Promise<ApiClient> {
  return new ApiClient(await profileCredentials(profile)());
}

/** Learns of a rotated CA, over a connection that a CA trusted so far has verified. */
export async function refreshTrust(profile: Profile): Promise<ClusterInfo> {
  const info = await new ApiClient(await profile.endpoint()).call("GET /v1/webapi/ping");
  await profile.saveTrust(info.host_cas);
  return info;
}

export function identityFileCredentials(path: string, proxy: string | undefined): Credentials {
  return async () => {
    const { key, cert, cas, proxy: named } = await readIdentityFile(path);
    const address = proxy ?? named;
    if (address === undefined) {
      throw new PosternError("usage", `${path} does not name its proxy`, "Add --proxy HOST:PORT.");
    }
    const { validTo } = new X509Certificate(cert);
    if (hasPassed(validTo)) {
      throw new PosternError(
        "login_expired",
        `the identity file ${path} expired at ${new Date(validTo).toISOString()}`,
        "Replace it with a new one from `postern auth sign`, then try again.",
      );
    }
    return { address: parseProxyAddress(address), cas, key, cert };
  };
}

/** By the wall clock, which unlike a timer goes on while a laptop sleeps. */
export function hasPassed(time: string): boolean {
  return Date.parse(time) <= Date.now();
}
