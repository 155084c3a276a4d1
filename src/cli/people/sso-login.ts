import type { ApiClient } from "../../client/api-client.js";
import { logInWith } from "../../client/login.js";
import type { Profile } from "../../client/profile.js";
import type { UserCertificate } from "../../contract/certificates.js";
import type { ClusterInfo } from "../../contract/login.js";
import { usageError } from "../lib/failure.js";
import { note } from "../lib/output.js";
import { browserOptions, type BrowserFlags } from "../sso/browser-flags.js";

export interface SsoFlags extends BrowserFlags {
  auth?: string;
  user?: string;
  passwordStdin?: boolean;
  invitation?: true;
  ttl?: string;
  requestId?: string[];
}

/** The connector to log in through, or undefined for a password. */
export function chooseConnector(info: ClusterInfo, flags: SsoFlags): string | undefined {
  const hasPassword = flags.passwordStdin ?? flags.invitation !== undefined;
  const auth = flags.auth ?? (hasPassword ? "local" : info.default_auth);
  if (auth === undefined) {
    const names = info.connectors.map(({ name }) => name).concat(info.local_auth ? "local" : []);
    const hint = `Choose with --auth: ${names.join(", ")}.`;
    throw usageError("this cluster has several ways to log in", hint);
  }
  if (auth === "local") return undefined;
  if (!hasPassword) return auth;
  const hint = "Leave out --password-stdin and --invitation, or use --auth local.";
  throw usageError("single sign-on takes no password", hint);
}

export async function logInBySso(
  api: ApiClient,
  profile: Profile,
  info: ClusterInfo,
  connector: string,
  flags: SsoFlags,
): Promise<string[]> {
  const { throughBrowser } = await import("../../client/browser-login.js");
  if (flags.user !== undefined && flags.auth === undefined && info.local_auth) {
    note("Your identity provider decides your name. To use a password, add --auth local.");
  }
  const { ttl, requestId: access_requests } = flags;
  return logInWith(profile, (csr) =>
    throughBrowser<UserCertificate>({
      ...browserOptions(flags),
      start: (callback) => api.call("POST /v1/sso/logins", { connector, callback }),
      redeem: (proof) =>
        api.call("POST /v1/sso/logins/certificate", { ...proof, csr, ttl, access_requests }),
      describe: ({ user }) => [
        `Logged in as ${user}`,
        "Close this tab and go back to the terminal.",
      ],
    }),
  );
}
