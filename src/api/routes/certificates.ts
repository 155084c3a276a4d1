import { isIP } from "node:net";
import { DAY } from "../../common/duration.js";
import { PosternError } from "../../common/errors.js";
import { ipFromBytes, ipToBytes } from "../../common/ip.js";
import { quote } from "../../common/suggest.js";
import {
  DatabaseCertificate,
  DatabaseCertificateRequest,
  UserCertificate,
  UserCertificateRequest,
} from "../../contract/certificates.js";
import { derivedLogin } from "../../identity/issuing.js";
import { provenKey } from "../../pki/certificate-request.js";
import { requireRule } from "../../policy/rules.js";
import { actorFields } from "../caller.js";
import type { ApiContext } from "../context.js";
import { underRule } from "../mfa/admin-actions.js";
import { confirmedForDatabase, needsSessionMfa } from "../mfa/sessions.js";
import { route, type App } from "../route.js";
import { lifetimeOf } from "../times.js";
import { issueUserCertificate } from "../user-certificate.js";

const DEFAULT_SERVER_TTL = 90 * DAY;
const LONGEST_SERVER_TTL = 10 * 365 * DAY;
const HOST_NAME = /^(\*\.)?[\w-]{1,63}(\.[\w-]{1,63})*$/;

export function certificateRoutes(app: App, context: ApiContext): void {
  const { registry, authorities, audit } = context;

  route(
    app,
    {
      method: "POST",
      path: "/v1/certificates/user",
      summary: "Sign a certificate for the caller or, by impersonation, for another",
      body: UserCertificateRequest,
      response: UserCertificate,
      adminAction: ({ caller: { access }, body: { user = access.identity.user, roles } }) =>
        user !== access.identity.user || roles !== undefined,
    },
    async ({ caller, body }) => {
      const publicKey = provenKey(body.csr);
      const subject = derivedLogin(registry, caller.access, {
        clientIp: caller.peer.remote.host,
        user: body.user,
        roles: body.roles,
        sourceIp: body.source_ip && checkedIp(body.source_ip),
        ttl: lifetimeOf(body.ttl),
        accessRequests: body.access_requests,
        route: body.route && {
          service: body.route.db_service,
          dbUser: body.route.db_user,
          dbName: body.route.db_name,
          dbRoles: body.route.db_roles,
        },
      });
      const confirmed = await confirmedForDatabase(
        context,
        caller,
        subject,
        body.renewable === true,
      );
      const { route: target, sessionMfa } = confirmed.identity;
      const lacks_mfa = target && !sessionMfa && needsSessionMfa(registry, confirmed, target);
      return { ...(await issueUserCertificate(context, caller, confirmed, publicKey)), lacks_mfa };
    },
  );

  route(
    app,
    {
      method: "POST",
      path: "/v1/certificates/database-server",
      summary: "Sign a certificate for a database server",
      body: DatabaseCertificateRequest,
      response: DatabaseCertificate,
      adminAction: underRule("cert_authority", "create"),
    },
    async ({ caller, body }) => {
      requireRule(caller.access, "cert_authority", "create");
      const hosts = [...new Set(body.hosts.map(checkedHost))];
      const ttl = lifetimeOf(body.ttl, LONGEST_SERVER_TTL) ?? DEFAULT_SERVER_TTL;
      const end = new Date(Date.now() + ttl);
      const expires = end.toISOString();
      const publicKey = provenKey(body.csr);
      await audit.log.record({
        event: "cert.create",
        ...actorFields(caller),
        cert_type: "db",
        hosts,
        expires,
      });
      const { cert } = authorities.issueServerCertificate("db", { publicKey, hosts, expires: end });
      return { cert, expires, db_client_cas: authorities.trusted("db-client") };
    },
  );
}

function checkedIp(text: string): string {
  if (isIP(text) !== 0) return ipFromBytes(ipToBytes(text));
  throw new PosternError(
    "invalid_input",
    `${quote(text)} is not an IP address`,
    "Write it like 10.0.0.5.",
  );
}

function checkedHost(host: string): string {
  if (isIP(host) !== 0 || HOST_NAME.test(host)) return host.toLowerCase();
  throw new PosternError(
    "invalid_input",
    `${quote(host)} is not a host name or an IP address`,
    "Give the host of the database's uri, without the port: db.example.com or 10.0.0.5.",
  );
}
