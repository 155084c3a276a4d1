// Which cloud provider runs a database, and what follows from that.
import { parseAddress } from "../common/address.js";
import { own } from "../common/own.js";
import type { Database } from "./kinds.js";

export type CloudProvider = "aws" | "azure" | "gcp";

const RDS_HOST = /\.(?:([a-z\d-]+)\.rds\.amazonaws\.com|rds\.([a-z\d-]+)\.amazonaws\.com\.cn)$/;
const RDS_CHINA_HOST = /\.(cn-[a-z\d-]+)\.rds\.amazonaws\.com\.cn$/;
const AZURE_HOST = /\.postgres\.database\.(azure\.com|usgovcloudapi\.net|chinacloudapi\.cn)$/;

export function hostOf({ spec }: Pick<Database, "spec">): string {
  return parseAddress(spec.uri, 5432).host.toLowerCase();
}

/** By its fields, or else by its host. Teleport's exports have all three sections, left empty. */
export function cloudProviderOf(database: Database): CloudProvider | undefined {
  const { azure, gcp } = database.spec;
  if (gcp?.instance_id) return "gcp";
  if (azure?.name || azure?.resource_id || azure?.is_flexi_server) return "azure";
  if (awsRegionOf(database) !== undefined) return "aws";
  return AZURE_HOST.test(hostOf(database)) ? "azure" : undefined;
}

/** Whether only the provider can have a certificate for this name. */
export function isProvidersHost(provider: CloudProvider, name: string): boolean {
  // Cloud SQL is known by its instance, under a CA that the resource brings.
  const shapes = { aws: [RDS_HOST, RDS_CHINA_HOST], azure: [AZURE_HOST], gcp: [] }[provider];
  return shapes.some((shape) => shape.test(name.toLowerCase()));
}

/** Whether this account logs in with a provider's token. A stored password comes first. */
export function usesCloudLogin(database: Database, dbUser?: string): boolean {
  if (dbUser !== undefined && own(database.spec.credentials, dbUser) !== undefined) return false;
  return cloudProviderOf(database) !== undefined;
}

export function awsRegionOf(database: Database): string | undefined {
  const host = hostOf(database);
  const [, region, china] = RDS_HOST.exec(host) ?? RDS_CHINA_HOST.exec(host) ?? [];
  return database.spec.aws?.region ?? region ?? china;
}
