import { cloudProviderOf, type CloudProvider } from "../../resources/cloud-provider.js";
import type { Database } from "../../resources/kinds.js";
import type { Finding } from "./findings.js";

const TOKEN_LOGINS: Record<CloudProvider, string> = {
  aws: "-- For a login by token, switch IAM authentication on, allow rds-db:connect for the account, and:\nGRANT rds_iam TO ACCOUNT;",
  azure:
    "-- For a login by token, switch Microsoft Entra authentication on, and for postern's principal or a group of its:\nSELECT pgaadauth_create_principal('ACCOUNT', false, false);",
  gcp: "-- For a login by token, set the flag cloudsql.iam_authentication, add the service account as a user, and give it roles/cloudsql.instanceUser.",
};

/** No one can edit the pg_hba.conf of a managed server, so its provider's remedies take that place. */
export function withManagedRemedies(database: Database, findings: Finding[]): Finding[] {
  const provider = cloudProviderOf(database);
  if (provider === undefined) return findings;
  return findings.map((finding) => {
    if (finding.fix?.includes("hostssl ") !== true) return finding;
    return { ...finding, fix: finding.check === "login" ? TOKEN_LOGINS[provider] : undefined };
  });
}
