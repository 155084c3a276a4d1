// The fields of a db resource that say which cloud provider runs it.
import {
  checked,
  described,
  filledText,
  flag,
  inert,
  object,
  optional,
  unenforced,
} from "../schema/fields.js";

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
      region: optional(awsRegion, "Its region", "from the host"),
      account_id: described(name, "Noted by discovery"),
      assume_role_arn: optional(awsRoleArn, "A role to assume for tokens"),
      external_id: described(name, "Sent when that role is assumed"),
      rds: optional(
        object({
          instance_id: described(name, "The instance"),
          cluster_id: described(name, "The Aurora cluster"),
          resource_id: described(name, "The ID that IAM policies name"),
          ...inert("iam_auth", "subnets", "vpc_id", "security_groups"),
        }),
        "What discovery found",
      ),
      redshift: unenforced("Redshift"),
      redshift_serverless: unenforced("Redshift"),
      ...inert("rdsproxy", "iam_policy_status", "session_tags", "secret_store"),
      ...inert("docdb", "elasticache", "elasticache_serverless", "memorydb", "opensearch"),
    }),
    "RDS or Aurora, which is also known by its host",
  ),
  gcp: optional(
    checked(
      object({
        project_id: described(name, "The project"),
        instance_id: described(name, "The instance"),
        alloydb: unenforced("AlloyDB"),
      }),
      ({ project_id, instance_id }, report) => {
        if ((project_id === undefined) === (instance_id === undefined)) return;
        report([], "needs both project_id and instance_id", "Give the two, or neither.");
      },
    ),
    "Cloud SQL. Give both fields, and the instance's CA in `tls.ca_cert`",
  ),
  azure: optional(
    object({
      name: described(name, "The server's name"),
      resource_id: described(name, "Its ID in Azure"),
      is_flexi_server: optional(flag(), "`false`: a Single Server; its users get `@NAME`", "true"),
      ...inert("redis"),
    }),
    "Azure Database for PostgreSQL, which is also known by its host",
  ),
};
