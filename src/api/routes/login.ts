import { PosternError } from "../../common/errors.js";
import { VERSION } from "../../common/package.js";
import { UserCertificate } from "../../contract/certificates.js";
import { ClusterInfo, LoginRequest, PasswordChange, WhoAmI } from "../../contract/login.js";
import { hashPassword } from "../../identity/password-hash.js";
import { singleLogoutUrl } from "../../identity/sso/single-logout.js";
import { loginEnded } from "../../identity/web-sessions.js";
import { provenKey } from "../../pki/certificate-request.js";
import type { Access } from "../../policy/access.js";
import { defaultAuth, listConnectors } from "../../resources/connectors.js";
import { requireAuditLog } from "../audited.js";
import { autoUpdateOf } from "../auto-update.js";
import { actorFields, type Caller } from "../caller.js";
import type { ApiContext } from "../context.js";
import { confirm } from "../mfa/confirm.js";
import type { PasswordLogins } from "../password-logins.js";
import { publicRoute, route, type App } from "../route.js";
import { lifetimeOf } from "../times.js";
import { issueUserCertificate, traitsOf } from "../user-certificate.js";
import type { SingleLogout } from "./params.js";

export function loginRoutes(app: App, context: ApiContext, logins: PasswordLogins): void {
  const { registry, authorities, passwords, audit } = context;

  publicRoute(
    app,
    {
      method: "GET",
      path: "/v1/webapi/ping",
      summary: "What a client needs before it logs in",
      response: ClusterInfo,
    },
    () => {
      const { spec } = registry.setting("cluster_auth_preference");
      return {
        cluster_name: context.clusterName,
        server_version: VERSION,
        public_addr: context.publicAddress,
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
    },
  );

  publicRoute(
    app,
    {
      method: "POST",
      path: "/v1/login",
      summary: "Trade a password for a certificate",
      body: LoginRequest,
      response: UserCertificate,
    },
    async ({ client, body }) => {
      const publicKey = provenKey(body.csr);
      const wish = { ttl: lifetimeOf(body.ttl), accessRequests: body.access_requests };
      const access = await logins.logIn(client, body, wish);
      return issueUserCertificate(context, { ...client, access }, access, publicKey);
    },
  );

  route(
    app,
    {
      method: "POST",
      path: "/v1/logout",
      summary: "Revoke this login and its certificates",
      despiteLock: true,
      adminAction: false,
    },
    ({ caller }) => logOut(context, caller),
  );

  route(
    app,
    { method: "GET", path: "/v1/whoami", summary: "Who the caller is", response: WhoAmI },
    ({ caller }) => whoAmI(context, caller.access),
  );

  route(
    app,
    {
      method: "PUT",
      path: "/v1/password",
      summary: "Change one's own password",
      body: PasswordChange,
      adminAction: false,
    },
    async ({ caller, body }) => {
      const { user: name, kind, impersonator } = caller.access.identity;
      if (kind === "system" || impersonator !== undefined) {
        const hint = "Log in as yourself, or use `postern users reset`.";
        throw new PosternError(
          "access_denied",
          "access denied: this identity has no password of its own",
          hint,
        );
      }
      requireAuditLog(context);
      const user = await passwords.verify(name, body.old_password);
      const hash = await hashPassword(body.new_password);
      if ((await context.mfa.records.of(user)).devices.length > 0) {
        const purpose = "change your password";
        await confirm(context, caller, { scope: "CHANGE_PASSWORD", purpose, actions: [name] });
      }
      await passwords.set(user, hash);
      await audit.log.record({ event: "user.password_change", ...actorFields(caller) });
    },
  );
}

export async function logOut(
  context: ApiContext,
  caller: Caller,
): Promise<SingleLogout | undefined> {
  const { identity } = caller.access;
  if (identity.kind === "system") {
    const hint = "Its identity is removed when the server stops.";
    throw new PosternError("invalid_input", "the local administrator cannot log out", hint);
  }
  // Even while the audit log fails: ending a login is never refused.
  if (caller.webSession)
    await context.webSessions.end(caller.webSession, loginEnded("you logged out"));
  await context.authorities.revocations.revokeLogin(identity);
  await context.audit.log.record({ event: "user.logout", ...actorFields(caller) });
  const logout_url = await singleLogoutUrl(context.store, context.registry, identity).catch(
    (error: unknown) => {
      context.logger.warn({ err: error }, "single logout failed");
      return undefined;
    },
  );
  return logout_url === undefined ? undefined : { logout_url };
}

export function whoAmI({ clusterName }: ApiContext, access: Access): WhoAmI {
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
