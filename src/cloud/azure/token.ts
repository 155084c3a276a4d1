import {
  ConfidentialClientApplication,
  ManagedIdentityApplication,
  type AuthenticationResult,
} from "@azure/msal-node";
import { perObject } from "../../common/cached.js";
import { decodeText, readFileBytes } from "../../common/text-file.js";
import type { AzureIdentity } from "../../config/cloud-identities.js";
import { hostOf } from "../../resources/cloud-provider.js";
import type { Database } from "../../resources/kinds.js";

type Acquire = (resource: string) => Promise<AuthenticationResult | null>;

/** The library keeps each token until shortly before it lapses. */
const acquirerOf = perObject(({ login }: AzureIdentity): Acquire => {
  if (login.managed) {
    const managedIdentityIdParams = { userAssignedClientId: login.clientId };
    const application = new ManagedIdentityApplication({ managedIdentityIdParams });
    return (resource) => application.acquireToken({ resource });
  }
  const { clientId, authority, proof } = login;
  const application = new ConfidentialClientApplication({
    auth: {
      clientId,
      authority,
      // Otherwise it asks Microsoft's public cloud whether the authority is genuine.
      knownAuthorities: [new URL(authority).host],
      ...("secret" in proof
        ? { clientSecret: proof.secret }
        : { clientAssertion: () => readFederatedToken(proof.federatedTokenFile) }),
    },
  });
  return (resource) =>
    application.acquireTokenByClientCredential({ scopes: [`${resource}/.default`] });
});

/** Kubernetes replaces the file every hour. */
async function readFederatedToken(file: string): Promise<string> {
  return decodeText(await readFileBytes(file, 65_536)).trim();
}

export async function entraToken(identity: AzureIdentity, resource: string): Promise<string> {
  const result = await acquirerOf(identity)(resource);
  if (!result?.accessToken) throw new Error("Microsoft Entra ID answered with no token");
  return result.accessToken;
}

export function postgresToken(identity: AzureIdentity, database: Database): Promise<string> {
  const [, domain = "windows.net"] =
    /\.database\.(usgovcloudapi\.net|chinacloudapi\.cn)$/.exec(hostOf(database)) ?? [];
  return entraToken(identity, `https://ossrdbms-aad.database.${domain}`);
}
