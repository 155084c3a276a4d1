import type { Static } from "@sinclair/typebox";
import {
  choice,
  dictionary,
  duration,
  inert,
  integer,
  list,
  object,
  optional,
  text,
} from "../schema/fields.js";
import { VERBS } from "./verbs.js";

const names = list(text());
const selector = dictionary(list(text(), { minItems: 1 }));

const permissions = list(
  choice([
    "SELECT",
    "INSERT",
    "UPDATE",
    "DELETE",
    "TRUNCATE",
    "REFERENCES",
    "TRIGGER",
    "EXECUTE",
    "*",
  ]),
  { minItems: 1 },
);

const claimsToRoles = list(object({ claim: text({ minLength: 1 }), value: text(), roles: names }));

const rule = object({
  resources: list(text({ minLength: 1 }), { minItems: 1 }),
  verbs: list(choice([...VERBS, "*", "use", "enroll", "create_enroll_token"]), { minItems: 1 }),
  where: optional(text()),
  ...inert("actions"),
});

const threshold = object({
  name: optional(text()),
  filter: optional(text()),
  approve: optional(integer()),
  deny: optional(integer()),
});

const request = object({
  roles: optional(names),
  claims_to_roles: optional(claimsToRoles),
  thresholds: optional(list(threshold)),
  max_duration: optional(duration()),
  reason: optional(
    object({ mode: optional(choice(["optional", "required"])), ...inert("prompt") }),
  ),
  suggested_reviewers: optional(names),
  annotations: optional(dictionary(names)),
  ...inert("search_as_roles", "kubernetes_resources"),
});

const reviewRequests = object({
  roles: optional(names),
  claims_to_roles: optional(claimsToRoles),
  where: optional(text()),
  ...inert("preview_as_roles"),
});

const LABELLED_ELSEWHERE = [
  "app",
  "cluster",
  "db_service",
  "group",
  "kubernetes",
  "node",
  "windows_desktop",
  "workload_identity",
] as const;

export const conditionFields = object({
  db_labels: optional(selector),
  db_labels_expression: optional(text()),
  db_users: optional(names),
  db_names: optional(names),
  db_roles: optional(names),
  db_permissions: optional(list(object({ match: { ...selector, minProperties: 1 }, permissions }))),
  rules: optional(list(rule)),
  request: optional(request),
  review_requests: optional(reviewRequests),
  impersonate: optional(
    object({ users: optional(names), roles: optional(names), where: optional(text()) }),
  ),
  ...inert(
    ...LABELLED_ELSEWHERE.flatMap(
      (kind) => [`${kind}_labels`, `${kind}_labels_expression`] as const,
    ),
    "account_assignments",
    "aws_role_arns",
    "azure_identities",
    "desktop_groups",
    "gcp_service_accounts",
    "github_permissions",
    "host_groups",
    "host_sudoers",
    "join_sessions",
    "kubernetes_groups",
    "kubernetes_resources",
    "kubernetes_users",
    "logins",
    "mcp",
    "namespaces",
    "require_session_join",
    "spiffe",
    "windows_desktop_logins",
  ),
});

export type RoleConditions = Static<typeof conditionFields>;
export type Side = "allow" | "deny";
