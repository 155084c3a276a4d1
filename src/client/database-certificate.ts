import type { UserCertificate, UserCertificateRequest } from "../api/types/certificates.js";
import { certificateRequest } from "../common/certificate-request.js";
import { ApiClient } from "./api-client.js";
import type { SignedIn } from "./credentials.js";

/** What a database certificate is tied to. It leaves the database's name open: GUIs open several. */
export interface Route {
  readonly service: string;
  readonly dbUser?: string;
  readonly dbRoles?: string[];
}

export function requestDatabaseCertificate(
  signedIn: SignedIn,
  { service, dbUser, dbRoles }: Route,
  key: string,
): Promise<UserCertificate> {
  const body: UserCertificateRequest = {
    csr: certificateRequest(key),
    route: { db_service: service, db_user: dbUser, db_roles: dbRoles },
  };
  return new ApiClient(signedIn).request("POST", "/v1/certificates/user", { body });
}
