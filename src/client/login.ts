import { codeOf, messageOf } from "../common/errors.js";
import type { UserCertificate } from "../contract/certificates.js";
import type { LoginRequest } from "../contract/login.js";
import type { Output } from "../contract/routes.js";
import { ApiClient } from "./api-client.js";
import { profileApi, profileCredentials } from "./credentials.js";
import { DatabaseLogins } from "./database-logins.js";
import type { Profile } from "./profile.js";
import { csrFor, newSigningKey, requestCertificate } from "./signing.js";

const NOTHING_TO_REVOKE = ["not_authenticated", "login_expired"];

/** Logs in through a proxy that `cas` verify. The new private key stays on this computer. */
export async function logIn(
  profile: Profile,
  cas: readonly string[],
  request: Omit<LoginRequest, "csr">,
): Promise<string[]> {
  const api = new ApiClient({ address: profile.address, cas });
  return logInWith(profile, (csr) => api.call("POST /v1/login", { ...request, csr }));
}

/** Makes a key, and stores the login that `obtain` gets for its signing request. */
export async function logInWith(
  profile: Profile,
  obtain: (csr: string) => Promise<UserCertificate>,
): Promise<string[]> {
  const key = newSigningKey();
  return adopt(profile, key, await obtain(await csrFor(key)));
}

/** Has the current login hold these approved requests, in place of those it holds now. */
export async function holdRequests(profile: Profile, ids: string[]): Promise<string[]> {
  const signedIn = await profileCredentials(profile)();
  const signed = await requestCertificate(signedIn, signedIn.key, { access_requests: ids });
  return adopt(profile, signedIn.key, signed);
}

/** Revokes the login with every certificate that came from it, and deletes their files. */
export async function logOut(
  profile: Profile,
  warn: (text: string) => void,
): Promise<Output<"POST /v1/logout">> {
  const answer = await profileApi(profile)
    .then((api) => api.call("POST /v1/logout"))
    .catch((error: unknown) => {
      if (NOTHING_TO_REVOKE.includes(codeOf(error) ?? "")) return undefined;
      warn(
        `the login was not revoked, so a copy of it would work until it expires: ${messageOf(error)}`,
      );
      return undefined;
    });
  await profile.removeLogin();
  const databases = new DatabaseLogins(profile);
  for (const each of await databases.list()) (await databases.remove(each)).forEach(warn);
  return answer;
}

/** Stores the login, and gives a warning for each database login that could not follow it. */
async function adopt(profile: Profile, key: string, signed: UserCertificate): Promise<string[]> {
  const { user, roles, expires, cert } = signed;
  await profile.saveTrust(signed.host_cas, user);
  await profile.saveLogin({
    user,
    cluster: signed.cluster_name,
    roles,
    accessRequests: signed.access_requests,
    expires,
    key,
    cert,
  });
  await profile.makeCurrent();
  return new DatabaseLogins(profile).renewFor(user);
}
