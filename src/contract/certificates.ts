import { Type, type Static } from "@sinclair/typebox";
import { Duration, Fields, Name, Names, OneOf, Pems, Time, type Routes } from "./schema.js";

export const Csr = Type.String({
  maxLength: 8192,
  description: "A PKCS#10 request in PEM for an RSA, P-256 or P-384 key. Only its key is used",
});

const UserCertificateRequest = Fields({
  csr: Csr,
  /** Someone other than the caller: for the local administrator, or by `impersonate`. */
  user: Type.Optional(Name),
  /** With `impersonate`: the roles to hold, by default all of that user's. */
  roles: Type.Optional(Names),
  /** For the local administrator: the one address from which the certificate works. */
  source_ip: Type.Optional(Name),
  /** By default, the rest of the caller's login. It is cut to what the login and roles allow. */
  ttl: Type.Optional(Duration),
  /** Approved requests to take up, in place of those that the caller holds now. */
  access_requests: Type.Optional(Names),
  /** Makes it a certificate for this database, which the API does not accept. */
  route: Type.Optional(
    Fields({
      db_service: Name,
      db_user: Type.Optional(Name),
      db_name: Type.Optional(Name),
      db_roles: Type.Optional(Names),
    }),
  ),
  /** Under `require_session_mfa`: lets the proof get more certificates for this database. */
  renewable: Type.Optional(Type.Boolean()),
});
export type UserCertificateRequest = Static<typeof UserCertificateRequest>;

export const UserCertificate = Type.Object({
  cert: Type.String(),
  expires: Time,
  /** They verify the proxy. Keep the newest list: it changes when the host CA is rotated. */
  host_cas: Pems,
  cluster_name: Type.String(),
  user: Type.String(),
  roles: Type.Array(Type.String()),
  access_requests: Type.Array(Type.String()),
  /** The device that was shown for this database. Such a certificate lasts a minute. */
  with_mfa: Type.Optional(Type.String()),
  /** Signed by the local administrator for a database that will refuse it without one. */
  lacks_mfa: Type.Optional(Type.Boolean()),
});
export type UserCertificate = Static<typeof UserCertificate>;

export const AUTHORITY_TYPES = ["user", "host", "db", "db-client"] as const;
const AuthorityType = OneOf(AUTHORITY_TYPES);
export type AuthorityType = Static<typeof AuthorityType>;

const RotationPhase = OneOf(["standby", "init", "update_clients", "update_servers", "rollback"]);
export type RotationPhase = Static<typeof RotationPhase>;

const AuthorityStatus = Type.Object({
  type: AuthorityType,
  certs: Pems,
  phase: RotationPhase,
  next_phase_at: Type.Optional(Time),
});
export type AuthorityStatus = Static<typeof AuthorityStatus>;

export const CERTIFICATE_ROUTES = {
  "POST /v1/certificates/user": {
    summary: "Sign a certificate for the caller or, by impersonation, for another",
    body: UserCertificateRequest,
    response: UserCertificate,
  },
  "POST /v1/certificates/database-server": {
    summary: "Sign a certificate for a database server",
    body: Fields({
      csr: Csr,
      hosts: Type.Array(Name, { minItems: 1, maxItems: 100 }),
      ttl: Type.Optional(Duration),
    }),
    response: Type.Object({
      cert: Type.String(),
      expires: Time,
      /** For the server's `ssl_ca_file`. */
      db_client_cas: Pems,
    }),
  },
  "GET /v1/authorities/:type": {
    summary: "A CA's certificates and the phase of its rotation",
    params: { type: AuthorityType },
    response: AuthorityStatus,
  },
  "POST /v1/authorities/:type/rotation": {
    summary: "Start a CA's rotation, or move it to another phase",
    params: { type: AuthorityType },
    /** Without `phase`, the phases follow on a timer. */
    body: Fields({
      phase: Type.Optional(RotationPhase),
      grace_period: Type.Optional(Duration),
    }),
    response: AuthorityStatus,
  },
} as const satisfies Routes;
