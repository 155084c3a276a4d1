import type { Command } from "commander";
import { ApiClient } from "../../client/api-client.js";
import { profileCredentials, refreshTrust } from "../../client/credentials.js";
import { notLoggedIn, Profile } from "../../client/profile.js";
import { formatAddress } from "../../common/address.js";
import { codeOf, messageOf } from "../../common/errors.js";
import type { WhoAmI } from "../../contract/login.js";
import { connectAsPerson } from "../connect.js";
import { connectionFlags, onlyConnectionFlags } from "../connection-flags.js";
import { examples, formatOption, type Format } from "../flags.js";
import { print, printAs, warn } from "../output.js";
import { fingerprints, printStatus, storedStatus, type LoginStatus } from "./login-status.js";

interface Report {
  readonly active: LoginStatus | null;
  /** Logins to other proxies. */
  readonly profiles: readonly LoginStatus[];
  /** Why the active login is of no use. */
  readonly problem?: Error;
}

export function registerStatus(program: Command): void {
  onlyConnectionFlags(program.command("status"), "identity", "proxy")
    .description("show who you are logged in as; exits 1 without a valid login")
    .option("-v, --verbose", "also show traits, the server's version and the CA's fingerprint")
    .addOption(formatOption())
    .addHelpText(
      "after",
      examples("postern status", "postern status --format json | jq .active.roles"),
    )
    .action(status);
}

async function status(
  flags: { format: Format; verbose?: boolean },
  command: Command,
): Promise<void> {
  const { identity, proxy } = connectionFlags(command);
  const { active, profiles, problem } =
    identity === undefined ? await reportOnProfiles(proxy) : await reportOnIdentity(command);

  await printAs(flags.format, { active, profiles }, () => {
    for (const [index, each] of [...(active ? [active] : []), ...profiles].entries()) {
      if (each !== active) print(`${index > 0 ? "\n" : ""}Another login, to choose with --proxy:`);
      printStatus(each, flags.verbose);
    }
  });
  if (problem !== undefined) throw problem;
}

async function reportOnProfiles(proxy: string | undefined): Promise<Report> {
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
    const live = await askProxy(new ApiClient({ ...signedIn, cas: host_cas }));
    return { active: { ...live, databases: stored.databases, server_version }, profiles };
  } catch (error) {
    if (codeOf(error) !== "unreachable")
      return { active: stored, profiles, problem: error as Error };
    warn(`${messageOf(error)}; this is the login as it was stored`);
    return { active: stored, profiles };
  }
}

async function reportOnIdentity(command: Command): Promise<Report> {
  return { active: await askProxy(await connectAsPerson(command)), profiles: [] };
}

/** Roles and traits can change after a login, and only the proxy knows. */
async function askProxy(api: ApiClient): Promise<LoginStatus> {
  const me = await api.request<WhoAmI>("GET", "/v1/whoami");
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
