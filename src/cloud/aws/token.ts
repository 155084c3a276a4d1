import { Signer } from "@aws-sdk/rds-signer";
import { parseAddress } from "../../common/address.js";
import type { AwsIdentity } from "../../config/cloud-identities.js";
import { awsRegionOf } from "../../resources/cloud-provider.js";
import type { Database } from "../../resources/kinds.js";
import { credentialsFor } from "./credentials.js";

/** It is signed here, and is good for this host, port and user for 15 minutes. */
export function rdsToken(
  identity: AwsIdentity,
  database: Database,
  username: string,
): Promise<string> {
  const { host: hostname, port } = parseAddress(database.spec.uri, 5432);
  const region = awsRegionOf(database) ?? "";
  const credentials = credentialsFor(identity, { ...database.spec.aws, region });
  return new Signer({ hostname, port, username, region, credentials }).getAuthToken();
}
