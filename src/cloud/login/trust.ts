// Which servers may be sent a token, and how they are known.
import { rootCertificates, type PeerCertificate } from "node:tls";
import { PosternError } from "../../common/errors.js";
import type { CloudIdentities } from "../../config/cloud-identities.js";
import { pemBlocks } from "../../pki/pem.js";
import { cloudProviderOf, hostOf, type CloudProvider } from "../../resources/cloud-provider.js";
import { compilePattern } from "../../resources/expression/pattern.js";
import type { Database } from "../../resources/kinds.js";
import { originOf } from "../../resources/origin.js";

/** No resource that comes through the API can claim one of these. */
const VOUCHED_ORIGINS = ["config-file", "cloud"];
const NO_AUTHORITIES: readonly string[] = [];

/** The CAs of a managed database that names none. Undefined for any other database. */
export async function cloudAuthorities(
  database: Database,
  identities: CloudIdentities,
): Promise<readonly string[] | undefined> {
  const provider = cloudProviderOf(database);
  // With no check of the name, any of the provider's customers would pass.
  if (provider === undefined || database.spec.tls?.mode === "verify-ca") return undefined;
  const configured = identities[provider]?.authorities;
  if (configured !== undefined) return configured;
  if (provider === "aws") return (await import("aws-ssl-profiles")).default.ca;
  // Each Cloud SQL instance has a CA of its own.
  return provider === "azure" ? rootCertificates : NO_AUTHORITIES;
}

/** Cloud SQL's certificates name the instance, and not its address. */
export function namesCloudSqlInstance({ spec }: Database, certificate: PeerCertificate): boolean {
  const { project_id, instance_id } = spec.gcp ?? {};
  const subject = certificate.subject as Partial<PeerCertificate["subject"]> | undefined;
  return project_id !== undefined && subject?.CN === `${project_id}:${instance_id ?? ""}`;
}

/**
 * A token is the host's own credential. So whoever writes a db resource chooses neither where one
 * goes nor how that server is verified: the config file does, or the provider through discovery.
 */
export function requireTokenDestination<Provider extends CloudProvider>(
  database: Database,
  provider: Provider,
  identities: CloudIdentities,
): NonNullable<CloudIdentities[Provider]> {
  const section = `cloud.${provider}`;
  const refusal = (cause: string, hint: string): PosternError =>
    new PosternError(
      "database_refused",
      `database "${database.metadata.name}" gets no cloud token: ${cause}`,
      `An administrator has to ${hint}.`,
    );
  const identity = identities[provider];
  if (identity === undefined) {
    throw refusal(
      `the config file has no ${section}`,
      `add ${section} to the config file of the process that serves it, or store the account's password in the db resource`,
    );
  }
  const { mode = "verify-full", ca_cert = "", server_name } = database.spec.tls ?? {};
  if (mode !== "verify-full") throw refusal(`its tls.mode is ${mode}`, "use verify-full");
  if (VOUCHED_ORIGINS.includes(originOf(database) ?? "")) return identity;

  const host = hostOf(database);
  if (!identity.databaseHosts.some((pattern) => compilePattern(pattern)(host))) {
    throw refusal(
      `its host is not in ${section}.database_hosts`,
      "list the host there, or define the database in the config file",
    );
  }
  const authorities = pemBlocks(ca_cert, "CERTIFICATE");
  const isListed = (each: string): boolean => identity.authorities?.includes(each) === true;
  // Anything else in the text could be a certificate in a form that only OpenSSL reads.
  const isWhole = ca_cert.split("-----BEGIN").length - 1 === authorities.length;
  if (!isWhole || !authorities.every(isListed)) {
    throw refusal("it names a CA of its own", `put that CA in ${section}.ca_cert_file`);
  }
  if (server_name && server_name.toLowerCase() !== host) {
    throw refusal(
      "it has a tls.server_name",
      "remove it, or define the database in the config file",
    );
  }
  return identity;
}
