import type { Static } from "@sinclair/typebox";
import {
  choice,
  duration,
  flag,
  inert,
  integer,
  object,
  optional,
  unenforced,
} from "../schema/fields.js";
import { resourceSchema } from "./envelope.js";
import { requireSessionMfa } from "./mfa-settings.js";
import { conditions } from "./role-checks.js";

const options = object({
  max_session_ttl: optional(duration()),
  client_idle_timeout: optional(duration()),
  disconnect_expired_cert: optional(flag()),
  max_connections: optional(integer()),
  pin_source_ip: optional(flag()),
  create_db_user: optional(flag()),
  create_db_user_mode: optional(
    choice(["off", "keep", "best_effort_drop"], {
      aliases: { 0: undefined, 1: "off", 2: "keep", 3: "best_effort_drop", false: "off" },
    }),
  ),
  db_replication: optional(flag()),
  // Locks are read from the server's own store, so they are never stale: both modes hold.
  lock: optional(choice(["strict", "best_effort"])),
  require_session_mfa: requireSessionMfa,
  mfa_verification_interval: optional(duration()),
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

export const roleSchema = resourceSchema(
  "role",
  ["v3", "v4", "v5", "v6", "v7", "v8"],
  object({
    options: optional(options),
    allow: optional(conditions("allow")),
    deny: optional(conditions("deny")),
  }),
);

export type Role = Static<typeof roleSchema>;
