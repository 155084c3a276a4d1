/** `read` includes `readnosecrets`. `rotate` is for `cert_authority`. */
export const VERBS = [
  "list",
  "create",
  "read",
  "readnosecrets",
  "update",
  "delete",
  "rotate",
] as const;

export type Verb = (typeof VERBS)[number];

/** What postern checks `rules` on. A rule may also name Teleport's other kinds, to no effect. */
export const RULE_RESOURCES: readonly string[] = [
  "access_request",
  "audit_config",
  "autoupdate_config",
  "autoupdate_version",
  "backup",
  "cert_authority",
  "cluster_auth_preference",
  "cluster_config",
  "cluster_networking_config",
  "db",
  "db_object_import_rule",
  "db_server",
  "event",
  "github",
  "installer",
  "lock",
  "login_rule",
  "oidc",
  "proxy",
  "release",
  "role",
  "saml",
  "session",
  "session_recording_config",
  "session_tracker",
  "token",
  "ui_config",
  "user",
];
