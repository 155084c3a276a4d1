import { GoogleAuth, Impersonated, JWT, type AuthClient } from "google-auth-library";
import { perObject } from "../../common/cached.js";
import { PosternError } from "../../common/errors.js";
import { Recent } from "../../common/recent.js";
import type { GcpIdentity } from "../../config/cloud-identities.js";

const LOGIN_SCOPE = "https://www.googleapis.com/auth/sqlservice.login";
const IMPERSONATION_SCOPE = "https://www.googleapis.com/auth/cloud-platform";
/** PostgreSQL's names are too short for a whole address, so Cloud SQL leaves this off. */
const ACCOUNT_DOMAIN = ".gserviceaccount.com";

/** By service account. Each client keeps its token until shortly before it lapses. */
const clientsOf = perObject<GcpIdentity, Recent<string, AuthClient>>(() => new Recent(1000));

/** A token of the service account that `dbUser` stands for, good only for logging in to Cloud SQL. */
export async function cloudSqlToken(identity: GcpIdentity, dbUser: string): Promise<string> {
  if (!/^[\w.-]+@[\w.-]+\.iam$|^[\w-]+@(developer|appspot)$/.test(dbUser)) {
    throw new PosternError(
      "database_refused",
      `the database user "${dbUser}" is not a Google service account, and postern has no password for it`,
      `Use the account's address without ${ACCOUNT_DOMAIN}, such as reader@my-project.iam.`,
    );
  }
  const account = dbUser + ACCOUNT_DOMAIN;
  const clients = clientsOf(identity);
  const client = clients.get(account) ?? (await clientFor(identity, account));
  clients.set(account, client);
  const { token } = await client.getAccessToken();
  if (!token) throw new Error("Google answered with no token");
  return token;
}

async function clientFor({ login, endpoint }: GcpIdentity, account: string): Promise<AuthClient> {
  const transporterOptions = endpoint === undefined ? {} : { fetchImplementation: via(endpoint) };
  if (login !== "default chain" && login.email === account) {
    return new JWT({ ...login, scopes: LOGIN_SCOPE, transporterOptions });
  }
  // A machine's own token ignores scopes, so even its own account is impersonated.
  const scopes = IMPERSONATION_SCOPE;
  const sourceClient =
    login === "default chain"
      ? await new GoogleAuth({ scopes, clientOptions: { transporterOptions } }).getClient()
      : new JWT({ ...login, scopes, transporterOptions });
  return new Impersonated({ sourceClient, targetPrincipal: account, targetScopes: [LOGIN_SCOPE] });
}

/** The library has no setting for the address of its token service. */
function via(endpoint: string): typeof fetch {
  return (input, init) => {
    const url = new URL(input instanceof Request ? input.url : input);
    const isGoogle = url.hostname.endsWith(".googleapis.com");
    return fetch(isGoogle ? endpoint + url.pathname + url.search : url, init);
  };
}
