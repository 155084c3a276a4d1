import { BlockList, isIP } from "node:net";
import { Type, type Static } from "@sinclair/typebox";
import { parseAddress } from "../common/address.js";
import { parseDuration, SECOND } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import type { Database } from "../resources/kinds.js";
import { auditConfigSpec } from "../resources/kinds/audit-config.js";
import { databaseKind } from "../resources/kinds/database.js";
import { authPreferenceSpec, sessionRecordingSpec, uiSpec } from "../resources/kinds/settings.js";
import {
  checked,
  choice,
  described,
  duration,
  filledText,
  flag,
  inert,
  integer,
  labels,
  list,
  object,
  optional,
  text,
  unenforced,
} from "../resources/schema/fields.js";
import { cloudSection } from "./cloud.js";
import { discoverySection } from "./discovery-section.js";
import { storageSection } from "./storage.js";

export const DEFAULT_PORT = 3080;
export const DIAGNOSTICS_PORT = 3000;

const ONLY_AGENTS = " in a server (an agent starts with --roles db)";
const FIXES_AUTH = "Fixes that field of `cluster_auth_preference`";
const FIXES_NETWORKING = "Fixes that field of `cluster_networking_config`";

const path = text({ minLength: 1 });
const address = checked(filledText(), (value) => void parseAddress(value, DEFAULT_PORT));
const publicAddress = checked(text(), publicHostOf);

/** A public address may be pasted from a browser. One with no port has the listener's. */
export function publicHostOf(written: string): { host: string; port: number | undefined } {
  const url = /^https:\/\/([^/]*)\/?$/i.exec(written.trim());
  const { host, port } = parseAddress(url?.[1] ?? written, url ? 443 : 0);
  if (["", "0.0.0.0", "::"].includes(host) || (host.includes(":") && isIP(host) === 0)) {
    throw new PosternError(
      "invalid_input",
      "is not an address that a client can reach",
      "Give the name that people use, such as postern.example.com:443.",
    );
  }
  return { host: host.toLowerCase(), port: port || undefined };
}

/** Reads addresses and CIDR ranges. */
export function networksOf(ranges: readonly string[]): BlockList {
  const networks = new BlockList();
  for (const range of ranges) {
    const [, ip = "", bits] = /^([^/]+)(?:\/(\d+))?$/.exec(range.trim()) ?? [];
    const width = isIP(ip) === 4 ? 32 : 128;
    if (isIP(ip) === 0 || Number(bits ?? 0) > width) {
      throw new PosternError(
        "invalid_input",
        "is not an IP address or a range of them",
        "Write it like 10.0.0.5 or 10.0.0.0/24.",
      );
    }
    networks.addSubnet(ip, Number(bits ?? width), width === 32 ? "ipv4" : "ipv6");
  }
  return networks;
}

const dynamicLabel = object({
  name: described(text({ minLength: 1, maxLength: 1024 }), "The label's key"),
  command: described(
    list(text(), { minItems: 1 }),
    "Its trimmed output is the value. It runs with no shell, for up to 10 s and 4 KiB",
  ),
  period: described(
    checked(duration({ default: "1m" }), (value, report) => {
      if (parseDuration(value) < SECOND) report([], "is shorter than a second", "Use 1s or more.");
    }),
    "The time between runs, at least 1s",
  ),
});
export type DynamicLabel = Static<typeof dynamicLabel>;

export type DatabaseEntry = Omit<Database["spec"], "dynamic_labels"> & {
  name: string;
  description?: string;
  static_labels?: Record<string, string>;
  dynamic_labels: DynamicLabel[];
};

export const databaseEntry = Type.Unsafe<DatabaseEntry>(
  object({
    name: described(text(), "The name of the `db` resource"),
    description: optional(text(), "Free text"),
    ...databaseKind.spec.properties,
    static_labels: optional(labels(), "The labels that roles match"),
    dynamic_labels: described(
      list(dynamicLabel, { default: [], maxItems: 100 }),
      "Labels from commands. One that fails keeps its last value; the database is not served until each has had one",
    ),
  }),
);

const webhook = object({
  url: optional(text(), "An https address; plain http only on this host"),
  url_file: optional(path, "A file, in place of `url`"),
  url_env: optional(text(), "A variable, in place of `url`"),
  secret_file: optional(path, "A key for the HMAC in `X-Postern-Signature`"),
  secret_env: optional(text(), "A variable, in place of `secret_file`"),
});

const alwaysOn = optional(
  checked(flag(), (isOn, report) => {
    if (!isOn) report([], "cannot be off: one process is both services", "Remove this line.");
  }),
  "Cannot be off: one process is both services",
  "true",
);

/** The fields of the `postern` section that an agent has too. */
export const processFields = {
  data_dir: optional(
    path,
    "The data folder, unless `--data-dir` or `POSTERN_DATA_DIR` names one. Needs a restart",
  ),
  shutdown_timeout: optional(duration(), "How long a drain waits for sessions", "20s"),
  log: optional(
    object({
      severity: optional(
        choice(["debug", "info", "warn", "error"], {
          aliases: { warning: "warn", trace: "debug" },
        }),
        "The least that is logged",
        "info",
      ),
      output: optional(choice(["stderr"]), "The only one"),
      ...inert("format"),
    }),
    "The diagnostic log, in JSON lines",
  ),
};

const general = object({
  ...processFields,
  diag_addr: optional(address, "`HOST:PORT` for metrics. Needs a restart"),
  storage: optional(storageSection, "The state's place. Needs a restart, but for `outage_grace`"),
  auth_server: unenforced(`joining another server${ONLY_AGENTS}`),
  auth_servers: unenforced(`joining another server${ONLY_AGENTS}`),
  proxy_server: unenforced(`joining another server${ONLY_AGENTS}`),
  auth_token: unenforced(`joining another server${ONLY_AGENTS}`),
  join_params: unenforced(`joining another server${ONLY_AGENTS}`),
  connection_limits: unenforced("connection_limits"),
  ciphersuites: unenforced("a choice of cipher suites"),
  ...inert("nodename", "advertise_ip", "ca_pin", "cache", "pid_file"),
});

const authService = object(
  {
    enabled: alwaysOn,
    cluster_name: optional(
      checked(text(), (name, report) => {
        if (/^[\w.-]{1,253}$/.test(name)) return;
        report([], "is not a cluster name", "Use up to 253 letters, digits, dots and hyphens.");
      }),
      "The name in audit events. Needs a restart",
      "the public host, or the machine's name, at the first start",
    ),
    authentication: optional(
      object({
        ...authPreferenceSpec.properties,
        local_auth: optional(flag(), "Another name for `allow_local_auth`"),
        ...inert("headless", "passwordless"),
      }),
      "Fixes the resource `cluster_auth_preference`",
    ),
    message_of_the_day: optional(text(), FIXES_AUTH),
    disconnect_expired_cert: optional(flag(), FIXES_AUTH),
    client_idle_timeout: optional(duration(), FIXES_NETWORKING),
    client_idle_timeout_message: optional(text(), "Fixes its `idle_timeout_message`"),
    web_idle_timeout: optional(duration(), FIXES_NETWORKING),
    keep_alive_interval: optional(duration(), FIXES_NETWORKING),
    keep_alive_count_max: optional(integer(), FIXES_NETWORKING),
    session_recording: optional(
      { ...sessionRecordingSpec.properties.mode, default: undefined },
      "Fixes the `mode` of `session_recording_config`",
    ),
    audit_config: optional(auditConfigSpec, "Fixes the resource `audit_config`"),
    access_request_webhook: optional(
      webhook,
      "Gets a POST when a request is created, approved, denied or withdrawn",
    ),
    alert_webhook: optional(webhook, "Gets a POST when the teardown of a database account fails"),
    tokens: unenforced("tokens in the config file; `postern tokens add` makes them"),
    ...inert(
      "listen_addr",
      "public_addr",
      "case_insensitive_routing",
      "license_file",
      "proxy_checks_host_keys",
      "proxy_listener_mode",
      "proxy_ping_interval",
      "proxy_protocol",
      "routing_strategy",
      "session_control_timeout",
      "tunnel_strategy",
    ),
  },
  { default: {} },
);

const proxyService = object(
  {
    enabled: alwaysOn,
    web_listen_addr: optional(address, "The one port. Needs a restart", ":3080"),
    public_addr: described(
      list(publicAddress, { default: [], maxItems: 100 }),
      "The addresses that people use. All go in the host certificate, and the first in links; without any, the listener's",
    ),
    postgres_public_addr: described(
      list(publicAddress, { default: [], maxItems: 100 }),
      "More names for the host certificate",
    ),
    https_keypairs: described(
      list(
        object({
          key_file: described(path, "The key in PEM, with no passphrase"),
          cert_file: described(path, "The chain in PEM, the server's own certificate first"),
        }),
        { default: [] },
      ),
      "Certificates for browsers, chosen by SNI, or else the first",
    ),
    proxy_protocol: described(flag({ default: false }), "Read a PROXY header, of version 1 or 2"),
    proxy_protocol_from: optional(
      list(
        checked(text(), (range) => void networksOf([range])),
        { minItems: 1 },
      ),
      "The load balancers' addresses or CIDR ranges. Whoever may send the header chooses the client's address",
      "any peer",
    ),
    max_message_bytes: optional(
      integer({ minimum: 16 * 1024, maximum: 2 ** 30 - 1 }),
      "The largest Query, Parse or Bind. Needs a restart",
      "134217728",
    ),
    workers: described(
      integer({ minimum: 1, maximum: 64, default: 1 }),
      "Processes on the one port; several need shared storage. Needs a restart",
    ),
    ui: optional(uiSpec, "Fixes the resource `ui_config`"),
    acme: unenforced("ACME; give it certificates in https_keypairs"),
    postgres_listen_addr: unenforced("a second port; PostgreSQL clients use web_listen_addr"),
    trust_x_forwarded_for: unenforced("X-Forwarded-For; use proxy_protocol"),
    ...inert(
      "https_keypairs_reload_interval",
      "idp",
      ...(["", "tunnel_", "kube_", "mysql_", "mongo_"] as const).map(
        (p) => `${p}listen_addr` as const,
      ),
      ...(["ssh", "tunnel", "kube", "mysql", "mongo"] as const).map(
        (p) => `${p}_public_addr` as const,
      ),
    ),
  },
  { default: {} },
);

const dbService = object(
  {
    enabled: described(flag({ default: true }), "`false` leaves out the databases below"),
    databases: described(
      list(databaseEntry, { default: [] }),
      "Each is a `db` resource that no command can change",
    ),
    // A server serves every db resource, so only the selector that says so is true of it.
    resources: unenforced(`serving only some db resources${ONLY_AGENTS}`, "*"),
    aws: unenforced("discovery in db_service; move it to discovery_service"),
    azure: unenforced("discovery in db_service; move it to discovery_service"),
  },
  { default: {} },
);

export const configVersion = optional(choice(["v1", "v2", "v3"]), "All three are read alike");

export const otherService = optional(
  checked(Type.Object({ enabled: flag({ default: false }) }), ({ enabled }, report) => {
    if (enabled) report([], "postern serves only PostgreSQL", "Remove this section.");
  }),
  "Refused if `enabled`: postern serves only PostgreSQL",
);

export const configSchema = checked(
  object({
    version: configVersion,
    postern: optional(general, "The process itself"),
    teleport: optional(general, "Another name for `postern`"),
    auth_service: described(authService, "The cluster's name and settings"),
    proxy_service: described(proxyService, "The port and its certificates"),
    db_service: described(dbService, "Databases"),
    cloud: cloudSection,
    ssh_service: otherService,
    app_service: otherService,
    kubernetes_service: otherService,
    windows_desktop_service: otherService,
    discovery_service: described(discoverySection, "Finds databases and machines in the cloud"),
  }),
  ({ postern, teleport }, report) => {
    if (postern && teleport) report(["teleport"], "is the same section as postern", "Keep one.");
  },
);

export type ConfigFile = Static<typeof configSchema>;
