import {
  choice,
  described,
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
import { declareSetting } from "./envelope.js";
import { mfaPreferences } from "./mfa-settings.js";

export const authPreferenceSpec = object({
  type: optional(choice(["local", "oidc", "saml", "github"]), "Used without `--auth`", "local"),
  connector_name: optional(filledText(), "Which one of that type; else, of several, people choose"),
  allow_local_auth: described(
    flag({ default: true }),
    "`false` switches passwords off. The local administrator and identity files still work",
  ),
  default_session_ttl: described(duration({ default: "12h" }), "How long a login lasts"),
  disconnect_expired_cert: described(flag({ default: false }), "End sessions when the login does"),
  locking_mode: described(
    choice(["best_effort", "strict"], { default: "best_effort" }),
    "Both hold: locks are never stale",
  ),
  message_of_the_day: optional(text(), "Shown at login"),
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
  client_idle_timeout: described(duration({ default: "0s" }), "Ends idle sessions; 0 is never"),
  idle_timeout_message: optional(text(), "Shown when that happens"),
  web_idle_timeout: described(
    duration({ default: "0s" }),
    "Logs a person out of the web app after so long with no key, click or scroll; 0 is never",
  ),
  keep_alive_interval: described(duration({ default: "5m" }), "The silence before TCP probes"),
  keep_alive_count_max: described(
    integer({ default: 3 }),
    "How many pings the web shell may miss. Node.js fixes the number of TCP probes",
  ),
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
  mode: described(
    choice(["node", "node-sync", "proxy", "proxy-sync", "off"], {
      aliases: { false: "off" },
      default: "node",
    }),
    "`off` turns playback off, and never the audit log. With `-sync`, each statement waits until its event is on disk",
  ),
  encryption: unenforced("encrypted recordings"),
  ...inert("proxy_checks_host_keys"),
});

export const uiSpec = object({
  scrollback_lines: described(integer({ default: 1000, maximum: 100_000 }), "Lines to keep"),
  repl_max_query_chars: described(
    integer({ default: 65_536, minimum: 1, maximum: 16 * 1024 * 1024 }),
    "The longest statement in the web terminal",
  ),
  ...inert("show_resources"),
});

export const authPreferenceKind = declareSetting({
  kind: "cluster_auth_preference",
  versions: ["v2"],
  shortName: "cap",
  summary: "How people log in.",
  example: { spec: { second_factor: "webauthn", default_session_ttl: "8h" } },
  spec: authPreferenceSpec,
});

export const networkingKind = declareSetting({
  kind: "cluster_networking_config",
  versions: ["v2"],
  shortName: "netconfig",
  summary: "Idle limits and keep-alives.",
  example: { spec: { client_idle_timeout: "30m" } },
  spec: networkingSpec,
});

export const sessionRecordingKind = declareSetting({
  kind: "session_recording_config",
  versions: ["v2"],
  shortName: "recconfig",
  summary: "Whether sessions can be played back.",
  example: { spec: { mode: "node-sync" } },
  spec: sessionRecordingSpec,
});

export const uiKind = declareSetting({
  kind: "ui_config",
  versions: ["v1"],
  summary: "The web terminal's limits.",
  example: { spec: { scrollback_lines: 5000 } },
  spec: uiSpec,
});
