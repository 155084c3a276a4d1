import { generateKeyPairSync } from "node:crypto";
import type { UserCertificate } from "../contract/certificates.js";
import type { LoginRequest } from "../contract/login.js";
import type { Output } from "../contract/routes.js";
import { ApiClient } from "./api-client.js";
import { profileCredentials, type SignedIn } from "./credentials.js";
import { DatabaseLogins } from "./database-logins.js";
import type { Profile } from "./profile.js";
import { csrFor, requestCertificate } from "./signing.js";

/** Logs in through a proxy that `cas` verify. The new private key stays on this computer. */
export async function logIn(
  profile: Profile,
  cas: readonly string[],
  request: Omit<LoginRequest, "csr">,
): Promise<string[]> {
  const api = new ApiClient({ address: profile.address, cas });
  return logInWith(profile, (csr) => {
    const body: LoginRequest = { ...request, csr };
    return api.request("POST", "/v1/login", { body });
  });
}

/** Makes a key, and stores the login that `obtain` gets for its signing request. */
export async function logInWith(
  profile: Profile,
  obtain: (csr: string) => Promise<UserCertificate>,
): Promise<string[]> {
  const key = generateKeyPairSync("ec", { namedCurve: "P-256" })
    .privateKey.export({ type: "pkcs8", format: "pem" })
    .toString();
  return adopt(profile, key, await obtain(await csrFor(key)));
}

/** Has the current login hold these approved requests, in place of those it holds now. */
export async function holdRequests(profile: Profile, ids: string[]): Promise<string[]> {
  const signedIn = await profileCredentials(profile)();
  const signed = await requestCertificate(signedIn, signedIn.key, { access_requests: ids });
  return adopt(profile, signedIn.key, signed);
}

/** Has the proxy refuse this login, and every certificate that came from it. */
export async function revoke(signedIn: SignedIn): Promise<Output<"POST /v1/logout">> {
  return new ApiClient(signedIn).request("POST", "/v1/logout");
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
