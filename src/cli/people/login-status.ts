import { X509Certificate } from "node:crypto";
import { hasPassed } from "../../client/credentials.js";
import { DatabaseLogins } from "../../client/database-logins.js";
import type { Profile } from "../../client/profile.js";
import { formatDuration, MINUTE, SECOND } from "../../common/duration.js";
import type { WhoAmI } from "../../contract/login.js";
import { formatTime, printFields } from "../output.js";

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

export function fingerprints(cas: readonly string[]): string[] {
  return cas.map((ca) => new X509Certificate(ca).fingerprint256);
}

export function printStatus(status: LoginStatus, verbose = false): void {
  const traits = Object.entries(status.traits ?? {}).map(
    ([name, values]) => `${name}=[${values.join(", ")}]`,
  );
  const details = [
    ["Traits", traits.join(" ")],
    ["Server version", status.server_version],
    ...status.ca_fingerprints.map((each) => ["CA fingerprint", each] as const),
  ] as const;
  printFields([
    ["Profile URL", status.profile_url],
    ["Logged in as", status.username],
    ["Impersonator", status.impersonator],
    ["Cluster", status.cluster],
    ["Roles", status.roles.join(", ")],
    ["Active requests", status.active_requests.join(", ")],
    ["Databases", status.databases.join(", ")],
    ["Valid until", `${formatTime(status.valid_until)} [${timeLeft(status.valid_until)}]`],
    ...(verbose ? details : []),
  ]);
}

function timeLeft(until: string): string {
  if (hasPassed(until)) return "EXPIRED";
  const left = Date.parse(until) - Date.now();
  const unit = left < MINUTE ? SECOND : MINUTE;
  return `valid for ${formatDuration(Math.round(left / unit) * unit)}`;
}
