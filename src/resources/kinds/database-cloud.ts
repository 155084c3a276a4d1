// The fields of a db resource that say which cloud provider runs it.
import { parseAddress } from "../../common/address.js";
import { checked, filledText, flag, inert, object, optional, own, unenforced } from "../fields.js";
import type { Database } from "./database.js";

export type CloudProvider = "aws" | "azure" | "gcp";

const RDS_HOST = /\.(?:([a-z\d-]+)\.rds\.amazonaws\.com|rds\.([a-z\d-]+)\.amazonaws\.com\.cn)$/;
const RDS_CHINA_HOST = /\.(cn-[a-z\d-]+)\.rds\.amazonaws\.com\.cn$/;
const AZURE_HOST = /\.postgres\.database\.(azure\.com|usgovcloudapi\.net|chinacloudapi\.cn)$/;

/** It becomes part of a host name, so nothing else may pass for one. */
export const awsRegion = checked(filledText(), (region, report) => {
  if (/^[a-z]{2,4}(-[a-z]+)+-\d{1,2}$/.test(region)) return;
  report([], "is not an AWS region", "Write it like eu-west-1.");
});

export const awsRoleArn = checked(filledText(), (arn, report) => {
  if (/^arn:aws[\w-]*:iam::\d{12}:role\/[\w+=,.@/-]+$/.test(arn)) return;
  report([], "is not the ARN of a role", "Write it like arn:aws:iam::123456789012:role/NAME.");
});

const name = optional(filledText());

export const cloudFields = {
  aws: optional(
    object({
      region: optional(awsRegion),
      account_id: name,
      assume_role_arn: optional(awsRoleArn),
      external_id: name,
      rds: optional(
        object({
          instance_id: name,
          cluster_id: name,
          resource_id: name,
          ...inert("iam_auth", "subnets", "vpc_id", "security_groups"),
        }),
      ),
      redshift: unenforced("Redshift"),
      redshift_serverless: unenforced("Redshift"),
      ...inert("rdsproxy", "iam_policy_status", "session_tags", "secret_store"),
      ...inert("docdb", "elasticache", "elasticache_serverless", "memorydb", "opensearch"),
    }),
  ),
  gcp: optional(
    checked(
      object({ project_id: name, instance_id: name, alloydb: unenforced("AlloyDB") }),
      ({ project_id, instance_id }, report) => {
        if ((project_id === undefined) === (instance_id === undefined)) return;
        report([], "needs both project_id and instance_id", "Give the two, or neither.");
      },
    ),
  ),
  azure: optional(
    object({ name, resource_id: name, is_flexi_server: optional(flag()), ...inert("redis") }),
  ),
};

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
