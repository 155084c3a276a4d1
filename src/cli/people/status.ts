import { ApiClient } from "../../client/api-client.js";
import { hasPassed, profileCredentials, refreshTrust } from "../../client/credentials.js";
import { liveStatus, storedStatus, type LoginStatus } from "../../client/login-status.js";
import { notLoggedIn, Profile } from "../../client/profile.js";
import { formatDuration, MINUTE, SECOND } from "../../common/duration.js";
import { codeOf, messageOf } from "../../common/errors.js";
import type { Command } from "../lib/command.js";
import { connectAsPerson, connectionFlags } from "../lib/connect.js";
import { formatTime, print, printAs, printFields, warn, type Format } from "../lib/output.js";

interface StatusReport {
  readonly active: LoginStatus | null;
  /** Logins to other proxies. */
  readonly profiles: readonly LoginStatus[];
  /** Why the active login is of no use. */
  readonly problem?: Error;
}

export function addStatus(program: Command): void {
  program
    .command("status")
    .onlyConnectionFlags("identity", "proxy")
    .description("show who you are logged in as; exits 1 without a valid login")
    .option("-v, --verbose", "also show traits, the server's version and the CA's fingerprint")
    .formats()
    .examples("postern status", "postern status --format json | jq .active.roles")
    .action(status);
}

async function status(
  flags: { format: Format; verbose?: boolean },
  command: Command,
): Promise<void> {
  const { identity, proxy } = connectionFlags(command);
  const { active, profiles, problem }: StatusReport =
    identity === undefined
      ? await reportOnProfiles(proxy)
      : { active: await liveStatus(await connectAsPerson(command)), profiles: [] };

  await printAs(flags.format, { active, profiles }, () => {
    for (const [index, each] of [...(active ? [active] : []), ...profiles].entries()) {
      if (each !== active) print(`${index > 0 ? "\n" : ""}Another login, to choose with --proxy:`);
      printStatus(each, flags.verbose);
    }
  });
  if (problem !== undefined) throw problem;
}

async function reportOnProfiles(proxy: string | undefined): Promise<StatusReport> {
  const profile = await Profile.select(proxy);
  const others = (await Profile.all()).filter((each) => each.proxy !== profile?.proxy);
  const profiles = (await Promise.all(others.map(storedStatus))).filter(
    (each) => each !== undefined,
  );
  const stored = profile && (await storedStatus(profile));
  if (!profile || !stored) return { active: null, profiles, problem: notLoggedIn(profile) };

  try {
    const signedIn = await profileCredentials(profile)();
    const { host_cas, server_version } = await refreshTrust(profile);
    const live = await liveStatus(new ApiClient({ ...signedIn, cas: host_cas }));
    return { active: { ...live, databases: stored.databases, server_version }, profiles };
  } catch (error) {
    if (codeOf(error) !== "unreachable")
      return { active: stored, profiles, problem: error as Error };
    warn(`${messageOf(error)}; this is the login as it was stored`);
    return { active: stored, profiles };
  }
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
