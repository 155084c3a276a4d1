import type { KeyObject } from "node:crypto";
import type { UserCertificate } from "../contract/certificates.js";
import type { Access } from "../policy/access.js";
import { actorFields, type Caller } from "./caller.js";
import type { ApiContext } from "./context.js";

/** Signs a certificate that says `subject`. It is on record before the caller has it. */
export async function issueUserCertificate(
  { audit, authorities, clusterName }: ApiContext,
  caller: Caller,
  subject: Access,
  publicKey: KeyObject,
): Promise<UserCertificate> {
  const { identity, roleNames: roles } = subject;
  const { user, route } = identity;
  const expires = identity.expires.toISOString();
  const access_requests = [...identity.accessRequests];
  await audit.log.record({
    event: "cert.create",
    ...actorFields(caller),
    cert_type: "user",
    user_agent: caller.userAgent,
    identity: {
      user,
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
