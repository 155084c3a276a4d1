// Google's tokens name no groups. They are read from its directory, as a delegated administrator.
import { importPKCS8, SignJWT } from "jose";
import { readServiceAccount, type OidcConnector } from "../../resources/kinds/oidc.js";
import { fetchFromProvider, jsonOf, unexpectedAnswer } from "./http.js";
import { loginRefusal } from "./provider.js";

const DIRECTORY = "https://admin.googleapis.com";
const SCOPE = "https://www.googleapis.com/auth/admin.directory.group.readonly";
const MAX_PAGES = 50;

type Spec = OidcConnector["spec"];

/** The addresses of the groups that the person is a direct member of. */
export async function googleGroups(spec: Spec, email: string): Promise<unknown[]> {
  const headers = { authorization: `Bearer ${await accessToken(spec)}` };
  const url = new URL("/admin/directory/v1/groups", spec.google_directory_url ?? DIRECTORY);
  url.searchParams.set("userKey", email);
  const found: unknown[] = [];
  for (let page = 0; page < MAX_PAGES; page++) {
    const response = await fetchFromProvider(url.href, { headers });
    const { groups = [], nextPageToken } = (await jsonOf(url.href, response)) as {
      groups?: { email?: string }[];
      nextPageToken?: string;
    };
    found.push(...groups.map((group) => group.email));
    if (!nextPageToken) return found;
    url.searchParams.set("pageToken", nextPageToken);
  }
  throw unexpectedAnswer(url.href, `more than ${MAX_PAGES} pages of groups`);
}

async function accessToken(spec: Spec): Promise<string> {
  const account = readServiceAccount(spec.google_service_account ?? "");
  const key = account && (await importPKCS8(account.private_key, "RS256").catch(() => undefined));
  if (account === undefined || key === undefined) {
    const hint = "Ask an administrator to give the connector a new key.";
    throw loginRefusal("the key in google_service_account cannot be read", hint);
  }
  const assertion = await new SignJWT({ scope: SCOPE, sub: spec.google_admin_email })
    .setProtectedHeader({ alg: "RS256", typ: "JWT" })
    .setIssuer(account.client_email)
    .setAudience(account.token_uri)
    .setIssuedAt()
    .setExpirationTime("5m")
    .sign(key);
  const grant_type = "urn:ietf:params:oauth:grant-type:jwt-bearer";
  const body = new URLSearchParams({ grant_type, assertion });
  const response = await fetchFromProvider(account.token_uri, { method: "POST", body });
  if (response.status >= 400 && response.status < 500) {
    throw loginRefusal(
      `Google refused the service account with status ${response.status}`,
      `Ask an administrator to check google_admin_email, and that the account is delegated ${SCOPE}.`,
    );
  }
  return ((await jsonOf(account.token_uri, response)) as { access_token: string }).access_token;
}
