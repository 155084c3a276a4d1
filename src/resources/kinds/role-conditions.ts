import type { Static } from "@sinclair/typebox";
import {
  choice,
  described,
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

const claimsToRoles = list(
  object({
    claim: described(text({ minLength: 1 }), "A trait of the person"),
    value: described(text(), "A text, a glob or `^regex$`"),
    roles: described(names, "`$1` stands for the first `*` or group"),
  }),
);

const rule = object({
  resources: described(list(text({ minLength: 1 }), { minItems: 1 }), "Kinds, and a few more"),
  verbs: described(
    list(choice([...VERBS, "*", "use", "enroll", "create_enroll_token"]), { minItems: 1 }),
    "`read` includes `readnosecrets`. The last three are Teleport's, and have no effect",
  ),
  where: optional(text(), "An expression. In a change it must hold both before and after"),
  ...inert("actions"),
});

const threshold = object({
  name: optional(text(), "Copied into the request"),
  filter: optional(text(), "An expression for the reviews that count"),
  approve: optional(integer(), "The approvals that it takes", "1"),
  deny: optional(integer(), "The denials that it takes", "1"),
});

const request = object({
  roles: optional(names, "Names, globs or `^regex$`"),
  claims_to_roles: optional(claimsToRoles, "More roles, by the person's traits"),
  thresholds: optional(
    list(threshold),
    "Only in allow. Where several roles allow a request, one threshold of each must be met",
  ),
  max_duration: optional(duration(), "Only in allow: the longest access. The smallest counts"),
  reason: optional(
    object({
      mode: optional(choice(["optional", "required"]), "Whether to demand a reason", "optional"),
      ...inert("prompt"),
    }),
    "Only in allow",
  ),
  suggested_reviewers: optional(names, "Put in each request"),
  annotations: optional(dictionary(names), "Put in each request; these take templates"),
  ...inert("search_as_roles", "kubernetes_resources"),
});

const reviewRequests = object({
  roles: optional(names, "It must cover all of a request's roles"),
  claims_to_roles: optional(claimsToRoles, "More roles, by the person's traits"),
  where: optional(text(), "An expression on the reviewer and the request"),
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
  db_labels: optional(
    selector,
    "Every key must be on the database and match a value: a glob or `^regex$`. `'*': '*'` matches all, and so does a `v3` role's allow without it",
  ),
  db_labels_expression: optional(text(), "In allow, it must hold as well as `db_labels`"),
  db_users: optional(
    names,
    "Exact names, or a lone `*`, which in allow reaches neither the `admin_user` nor a provisioned account",
  ),
  db_names: optional(names, "Exact names, or a lone `*`"),
  db_roles: optional(names, "PostgreSQL roles for a provisioned account. `*` only in deny"),
  db_permissions: optional(
    list(
      object({
        match: described({ ...selector, minProperties: 1 }, "Labels from import rules"),
        permissions: described(permissions, "`*` only in deny"),
      }),
    ),
    "Grants for a provisioned account",
  ),
  rules: optional(list(rule), "What the person may do in postern itself"),
  request: optional(request, "The roles that they may ask for"),
  review_requests: optional(reviewRequests, "The requests that they may review"),
  impersonate: optional(
    object({
      users: optional(names, "Whom. Without it, one takes `roles` on under one's own name"),
      roles: optional(names, "With which roles"),
      where: optional(text(), "An expression; only in allow"),
    }),
    "For `auth sign`. One role must cover the user and each of their roles",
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
