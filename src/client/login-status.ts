import { X509Certificate } from "node:crypto";
import { formatAddress } from "../common/address.js";
import type { WhoAmI } from "../contract/login.js";
import type { ApiClient } from "./api-client.js";
import { DatabaseLogins } from "./database-logins.js";
import type { Profile } from "./profile.js";

/** The keys of `status --format json`. */
export interface LoginStatus {
  readonly profile_url: string;
  readonly username: string;
  readonly cluster: string;
  readonly roles: readonly string[];
  readonly active_requests: readonly string[];
  readonly valid_until: string;
  /** Those that `db login` was run for. */
  readonly databases: readonly string[];
  readonly ca_fingerprints: readonly string[];
  // The rest is there only if the proxy answered.
  readonly traits?: WhoAmI["traits"];
  readonly impersonator?: string;
  readonly server_version?: string;
}

/** What the profile's files say, with no word to the proxy. */
export async function storedStatus(profile: Profile): Promise<LoginStatus | undefined> {
  const [login, trust] = await Promise.all([profile.login(), profile.trust()]);
  if (login === undefined || trust === undefined) return undefined;
  return {
    profile_url: `https://${profile.proxy}`,
    username: login.user,
    cluster: login.cluster,
    roles: login.roles,
    active_requests: login.accessRequests,
    valid_until: login.expires,
    databases: (await new DatabaseLogins(profile).list()).map(({ route }) => route.service),
    ca_fingerprints: fingerprints(trust.cas),
  };
}

/** Roles and traits can change after a login, and only the proxy knows. */
export async function liveStatus(api: ApiClient): Promise<LoginStatus> {
  const me = await api.call("GET /v1/whoami");
  return {
    profile_url: `https://${formatAddress(api.endpoint.address)}`,
    username: me.user,
    cluster: me.cluster_name,
    roles: me.roles,
    traits: me.traits,
    active_requests: me.access_requests,
    impersonator: me.impersonator,
    valid_until: me.expires,
    databases: [],
    ca_fingerprints: fingerprints(api.endpoint.cas),
  };
}

function fingerprints(cas: readonly string[]): string[] {
  return cas.map((ca) => new X509Certificate(ca).fingerprint256);
}
