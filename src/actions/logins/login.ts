import type { RecordedTransaction } from "../../audit/outbox.js";
import { codeOf, PosternError } from "../../common/errors.js";
import { VERSION } from "../../common/package.js";
import type { WhoAmI } from "../../contract/login.js";
import type { Input } from "../../contract/routes.js";
import { newLogin } from "../../identity/issuing.js";
import { singleLogoutUrl } from "../../identity/sso/single-logout.js";
import { loginEnded } from "../../identity/web-sessions.js";
import { provenKey } from "../../pki/certificate-request.js";
import type { Access } from "../../policy/access.js";
import { defaultAuth, listConnectors } from "../../resources/connectors.js";
import { autoUpdateOf } from "../../updates/targets.js";
import type { Action, Changing, Needs } from "../action.js";
import { actorOf, loginAttempt, type Caller, type Client } from "../caller.js";
import { issueUserCertificate, traitsOf, type Issuing } from "../certificates.js";
import { deviceFields } from "../mfa/challenges.js";
import { secondFactorAtLogin } from "../mfa/login.js";
import { refuse } from "../refuse.js";
import { lifetimeOf } from "../times.js";

/** A challenge is no failure, and a wrong answer to one is recorded where it is judged. */
const NOT_RECORDED_HERE = ["too_many", "mfa_required", "mfa_failed"];

export type LoggingIn = Changing | "log" | "limits";

export const describeCluster: Action<
  "GET /v1/webapi/ping",
  "registry" | "authorities" | "clusterName" | "publicAddress"
> = ({ registry, authorities, clusterName, publicAddress }) => {
  const { spec } = registry.setting("cluster_auth_preference");
  return {
    cluster_name: clusterName,
    server_version: VERSION,
    public_addr: publicAddress,
    host_cas: authorities.trusted("host"),
    local_auth: spec.allow_local_auth,
    connectors: listConnectors(registry).map(({ kind, metadata: { name }, spec }) => ({
      type: kind,
      name,
      display: spec.display ?? name,
    })),
    default_auth: defaultAuth(registry),
    message_of_the_day: spec.message_of_the_day || undefined,
    auto_update: autoUpdateOf(registry),
  };
};

export const logIn: Action<"POST /v1/login", LoggingIn | Issuing> = async (
  parts,
  client,
  input,
) => {
  const publicKey = provenKey(input.csr);
  const wish = { ttl: lifetimeOf(input.ttl), accessRequests: input.access_requests };
  const access = await passwordLogin(parts, client, input, wish);
  return issueUserCertificate(parts, { ...client, access }, access, publicKey);
};

/** The one way in by password, for the CLI and the web app alike. */
export async function passwordLogin(
  parts: Needs<LoggingIn>,
  client: Client,
  { user, password, second_factor_token }: Omit<Input<"POST /v1/login">, "csr">,
  wish: { ttl?: number; accessRequests?: string[] } = {},
): Promise<Access> {
  const { registry, passwords, log, limits } = parts;
  const clientIp = client.peer.remote.host;
  log.requireWritable();
  // Taken first and given back on success, so that parallel guesses are counted too.
  const giveBack = limits.failedLogins.take(clientIp);
  const attempt = loginAttempt(client, user, "local");
  try {
    if (!registry.setting("cluster_auth_preference").spec.allow_local_auth) throw switchedOff();
    const { access, device } = await passwords.verify(user, password, async (person) => {
      giveBack();
      // Once before the second factor too, so that a locked user is asked for none and enrols none.
      newLogin(registry, user, { ...wish, clientIp });
      const device = await secondFactorAtLogin(parts, client, person, second_factor_token);
      return {
        access: newLogin(registry, user, { ...wish, clientIp, mfaDevice: device?.id }),
        device,
      };
    });
    const mfa_device = device && deviceFields(device);
    await log.recordFirst({
      ...attempt,
      success: true,
      user_id: access.personId,
      user_roles: access.roleNames,
      mfa_device,
    });
    return access;
  } catch (error) {
    if (NOT_RECORDED_HERE.includes(codeOf(error) ?? "")) throw error;
    return refuse(parts, error, attempt);
  }
}

export const logOut: Action<
  "POST /v1/logout",
  "outbox" | "webSessions" | "authorities" | "store" | "registry" | "logger"
> = async ({ outbox, webSessions, authorities, store, registry, logger }, caller) => {
  const {
    webSession,
    access: { identity },
  } = caller;
  if (identity.kind === "system") {
    const hint = "Its identity is removed when the server stops.";
    throw new PosternError("invalid_input", "the local administrator cannot log out", hint);
  }
  // On this server at once, even if the store cannot be written.
  const reason = loginEnded("you logged out");
  webSession?.abort(reason);
  const end = (transaction: RecordedTransaction): void => {
    if (webSession) webSessions.end(transaction, webSession, reason);
    authorities.revocations.revokeLogin(transaction, identity);
    transaction.record({ event: "user.logout", ...actorOf(caller) });
  };
  // Ending a login is never refused.
  await outbox.transact(end, { despiteLog: true });
  const logout_url = await singleLogoutUrl(store, registry, identity).catch((error: unknown) => {
    logger.warn({ err: error }, "single logout failed");
    return undefined;
  });
  return logout_url === undefined ? undefined : { logout_url };
};

export function whoAmI(
  { clusterName }: Needs<"clusterName">,
  { access }: Pick<Caller, "access">,
): WhoAmI {
  const { user, accessRequests, impersonator, expires } = access.identity;
  return {
    cluster_name: clusterName,
    user,
    roles: access.roleNames,
    traits: traitsOf(access),
    access_requests: [...accessRequests],
    impersonator,
    expires: expires.toISOString(),
  };
}

function switchedOff(): PosternError {
  return new PosternError(
    "access_denied",
    "access denied: password login is switched off (allow_local_auth)",
    "Use single sign-on (`postern login --auth NAME`), or ask an administrator for an identity file.",
  );
}
