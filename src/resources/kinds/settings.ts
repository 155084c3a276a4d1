import type { Static } from "@sinclair/typebox";
import {
  choice,
  duration,
  filledText,
  flag,
  inert,
  integer,
  object,
  optional,
  text,
  unenforced,
} from "../schema/fields.js";
import { settingSchema } from "./envelope.js";
import { mfaPreferences } from "./mfa-settings.js";

export const authPreferenceSpec = object({
  type: optional(choice(["local", "oidc", "saml", "github"])),
  connector_name: optional(filledText()),
  allow_local_auth: flag({ default: true }),
  default_session_ttl: duration({ default: "12h" }),
  disconnect_expired_cert: flag({ default: false }),
  locking_mode: choice(["best_effort", "strict"], { default: "best_effort" }),
  message_of_the_day: optional(text()),
  ...mfaPreferences,
  device_trust: unenforced("device trust", "optional"),
  ...inert(
    "allow_headless",
    "allow_passwordless",
    "hardware_key",
    "idp",
    "okta",
    "signature_algorithm_suite",
    "stable_unix_user_config",
  ),
});

const networkingSpec = object({
  client_idle_timeout: duration({ default: "0s" }),
  idle_timeout_message: optional(text()),
  web_idle_timeout: duration({ default: "0s" }),
  keep_alive_interval: duration({ default: "5m" }),
  keep_alive_count_max: integer({ default: 3 }),
  ...inert(
    "assist_command_execution_workers",
    "case_insensitive_routing",
    "proxy_listener_mode",
    "proxy_ping_interval",
    "routing_strategy",
    "session_control_timeout",
    "ssh_dial_timeout",
    "tunnel_strategy",
  ),
});

export const sessionRecordingSpec = object({
  mode: choice(["node", "node-sync", "proxy", "proxy-sync", "off"], {
    aliases: { false: "off" },
    default: "node",
  }),
  encryption: unenforced("encrypted recordings"),
  ...inert("proxy_checks_host_keys"),
});

export const uiSpec = object({
  scrollback_lines: integer({ default: 1000, maximum: 100_000 }),
  repl_max_query_chars: integer({ default: 65_536, minimum: 1, maximum: 16 * 1024 * 1024 }),
  ...inert("show_resources"),
});

export const authPreferenceSchema = settingSchema(
  "cluster_auth_preference",
  "v2",
  authPreferenceSpec,
);
export const networkingSchema = settingSchema("cluster_networking_config", "v2", networkingSpec);
export const sessionRecordingSchema = settingSchema(
  "session_recording_config",
  "v2",
  sessionRecordingSpec,
);
export const uiSchema = settingSchema("ui_config", "v1", uiSpec);

export type ClusterAuthPreference = Static<typeof authPreferenceSchema>;
export type ClusterNetworkingConfig = Static<typeof networkingSchema>;
export type SessionRecordingConfig = Static<typeof sessionRecordingSchema>;
export type UiConfig = Static<typeof uiSchema>;
