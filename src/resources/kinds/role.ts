import {
  checked,
  choice,
  described,
  duration,
  flag,
  inert,
  integer,
  object,
  optional,
  unenforced,
} from "../schema/fields.js";
import { declareKind, type KindDeclaration } from "./envelope.js";
import { requireSessionMfa } from "./mfa-settings.js";
import { checkConditions } from "./role-checks.js";
import { conditionFields, type Side } from "./role-conditions.js";

const options = object({
  max_session_ttl: optional(duration(), "The longest login. The smallest counts", "30h"),
  client_idle_timeout: optional(
    duration(),
    "Ends idle sessions. The smallest that is not 0 counts, the cluster's included",
  ),
  disconnect_expired_cert: optional(
    flag(),
    "End sessions when their login expires. On if the cluster or any role says so",
  ),
  max_connections: optional(integer(), "For one user. The smallest that is not 0 counts"),
  pin_source_ip: optional(flag(), "Tie a login to its address. On if any role says so"),
  create_db_user: optional(flag(), "`true` means `create_db_user_mode: keep`"),
  create_db_user_mode: optional(
    choice(["off", "keep", "best_effort_drop"], {
      aliases: { 0: undefined, 1: "off", 2: "keep", 3: "best_effort_drop", false: "off" },
    }),
    "Makes an account for the person. Once they leave, `keep` disables it, and `best_effort_drop`, which wins, drops it unless it owns something",
    "off",
  ),
  db_replication: optional(
    flag(),
    "Allow replication connections, which read past `db_names` and grants. Counts in a role that reaches the database or has no allow labels",
  ),
  // Locks are read from the server's own store, so they are never stale: both modes hold.
  lock: optional(choice(["strict", "best_effort"]), "Both hold: locks are never stale"),
  require_session_mfa: described(requireSessionMfa, "Ask for MFA for each session that it allows"),
  mfa_verification_interval: optional(
    duration(),
    "How long one answer serves a tunnel. The shortest counts",
    "1h",
  ),
  device_trust_mode: unenforced("device trust", "optional"),
  request_access: unenforced("an access request at every login", "optional"),
  ...inert(
    "cert_extensions",
    "cert_format",
    "create_desktop_user",
    "create_host_user",
    "create_host_user_default_shell",
    "create_host_user_mode",
    "desktop_clipboard",
    "desktop_directory_sharing",
    "enhanced_recording",
    "forward_agent",
    "idp",
    "max_kubernetes_connections",
    "max_sessions",
    "permit_x11_forwarding",
    "port_forwarding",
    "record_session",
    "request_prompt",
    "ssh_file_copy",
    "ssh_port_forwarding",
  ),
});

const spec = object({
  options: optional(options, "Limits, merged across all of a person's roles"),
  allow: optional(conditionFields, "One role must allow the labels, the user and the name"),
  deny: optional(conditionFields, "A match in any one field of any role refuses"),
});

/** A role's rules name kinds, so this one is told which there are. */
export function roleKind(
  ruleResources: () => readonly string[],
): KindDeclaration<"role", typeof spec> {
  const checkedSide = (side: Side): typeof spec.properties.allow =>
    checked(spec.properties[side], (value, report) =>
      checkConditions(value, side, ruleResources(), report),
    );
  return declareKind({
    kind: "role",
    versions: ["v3", "v4", "v5", "v6", "v7", "v8"],
    summary: "What its holders may do. Nothing is allowed until a role allows it, and a deny wins.",
    example: {
      metadata: { name: "developer" },
      spec: { allow: { db_labels: { env: ["dev"] }, db_users: ["viewer"], db_names: ["*"] } },
    },
    spec: object({ ...spec.properties, allow: checkedSide("allow"), deny: checkedSide("deny") }),
  });
}
