import type { KeyObject } from "node:crypto";
import { isIP } from "node:net";
import { DAY } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import { ipFromBytes, ipToBytes } from "../common/ip.js";
import { quote } from "../common/suggest.js";
import type { UserCertificate } from "../contract/certificates.js";
import { derivedLogin } from "../identity/issuing.js";
import { provenKey } from "../pki/certificate-request.js";
import type { Access } from "../policy/access.js";
import { requireRule } from "../policy/rules.js";
import type { Action, Changing, Needs } from "./action.js";
import { actorOf, type Caller } from "./caller.js";
import { confirmAdmin } from "./mfa/admin.js";
import { confirmedForDatabase, needsSessionMfa } from "./mfa/sessions.js";
import { lifetimeOf } from "./times.js";

const DEFAULT_SERVER_TTL = 90 * DAY;
const LONGEST_SERVER_TTL = 10 * 365 * DAY;
const HOST_NAME = /^(\*\.)?[\w-]{1,63}(\.[\w-]{1,63})*$/;

export type Issuing = "log" | "authorities" | "clusterName";

export const signUserCertificate: Action<"POST /v1/certificates/user", Changing | Issuing> = async (
  parts,
  asker,
  input,
) => {
  const { registry } = parts;
  const { access, peer } = asker;
  const isOwn = (input.user ?? access.identity.user) === access.identity.user && !input.roles;
  const caller = isOwn ? asker : await confirmAdmin(parts, asker);
  const publicKey = provenKey(input.csr);
  const subject = derivedLogin(registry, access, {
    clientIp: peer.remote.host,
    user: input.user,
    roles: input.roles,
    sourceIp: input.source_ip && checkedIp(input.source_ip),
    ttl: lifetimeOf(input.ttl),
    accessRequests: input.access_requests,
    route: input.route && {
      service: input.route.db_service,
      dbUser: input.route.db_user,
      dbName: input.route.db_name,
      dbRoles: input.route.db_roles,
    },
  });
  const confirmed = await confirmedForDatabase(parts, caller, subject, input.renewable === true);
  const { route, sessionMfa } = confirmed.identity;
  const lacks_mfa = route && !sessionMfa && needsSessionMfa(registry, confirmed, route);
  return { ...(await issueUserCertificate(parts, caller, confirmed, publicKey)), lacks_mfa };
};

export const signServerCertificate: Action<
  "POST /v1/certificates/database-server",
  Changing | Issuing
> = async (parts, caller, input) => {
  const { log, authorities } = parts;
  requireRule(caller.access, "cert_authority", "create");
  const actor = actorOf(await confirmAdmin(parts, caller));
  const hosts = [...new Set(input.hosts.map(checkedHost))];
  const ttl = lifetimeOf(input.ttl, LONGEST_SERVER_TTL) ?? DEFAULT_SERVER_TTL;
  const end = new Date(Date.now() + ttl);
  const expires = end.toISOString();
  const publicKey = provenKey(input.csr);
  await log.recordFirst({ event: "cert.create", ...actor, cert_type: "db", hosts, expires });
  const { cert } = authorities.issueServerCertificate("db", { publicKey, hosts, expires: end });
  return { cert, expires, db_client_cas: authorities.trusted("db-client") };
};

/** Signs a certificate that says `subject`. It is on record before the caller has it. */
export async function issueUserCertificate(
  { log, authorities, clusterName }: Needs<Issuing>,
  caller: Caller,
  subject: Access,
  publicKey: KeyObject,
): Promise<UserCertificate> {
  const { identity, roleNames: roles } = subject;
  const { user, route } = identity;
  const expires = identity.expires.toISOString();
  const access_requests = [...identity.accessRequests];
  await log.recordFirst({
    event: "cert.create",
    ...actorOf(caller),
    cert_type: "user",
    user_agent: caller.userAgent,
    identity: {
      user,
      user_id: identity.personId,
      roles,
      traits: traitsOf(subject),
      expires,
      client_ip: identity.pinnedIp ?? caller.peer.remote.host,
      impersonator: identity.impersonator,
      access_requests,
      mfa_device_uuid: identity.sessionMfa?.device,
      route_to_database: route && {
        service_name: route.service,
        protocol: "postgres",
        username: route.dbUser,
        database: route.dbName,
        roles: route.dbRoles && [...route.dbRoles],
      },
    },
  });
  return {
    cert: authorities.issueUserCertificate(identity, publicKey),
    expires,
    host_cas: authorities.trusted("host"),
    cluster_name: clusterName,
    user,
    roles,
    access_requests,
    with_mfa: identity.sessionMfa?.device,
  };
}

export function traitsOf({ traits }: Access): Record<string, string[]> {
  return Object.fromEntries(Object.entries(traits).map(([name, values]) => [name, [...values]]));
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
