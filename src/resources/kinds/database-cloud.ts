// The fields of a db resource that say which cloud provider runs it.
import {
  checked,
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
