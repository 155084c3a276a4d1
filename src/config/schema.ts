import { BlockList, isIP } from "node:net";
import { Type, type Static, type TObject } from "@sinclair/typebox";
import { parseAddress } from "../common/address.js";
import { parseDuration, SECOND } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import { SCHEMAS, type Database } from "../resources/kinds.js";
import { auditConfigSpec } from "../resources/kinds/audit-config.js";
import { authPreferenceSpec, sessionRecordingSpec, uiSpec } from "../resources/kinds/settings.js";
import {
  checked,
  choice,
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

const path = text({ minLength: 1 });
const address = checked(filledText(), (value) => void parseAddress(value, DEFAULT_PORT));
const publicAddress = checked(text(), (value) => void publicHostOf(value));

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

const databaseSpec = (SCHEMAS.db.properties as { spec: TObject }).spec;

const dynamicLabel = object({
  name: text({ minLength: 1, maxLength: 1024 }),
  command: list(text(), { minItems: 1 }),
  period: checked(duration({ default: "1m" }), (value, report) => {
    if (parseDuration(value) < SECOND) report([], "is shorter than a second", "Use 1s or more.");
  }),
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
    name: text(),
    description: optional(text()),
    ...databaseSpec.properties,
    static_labels: optional(labels()),
    dynamic_labels: list(dynamicLabel, { default: [], maxItems: 100 }),
  }),
);

const webhook = object({
  url: optional(text()),
  url_file: optional(path),
  url_env: optional(text()),
  secret_file: optional(path),
  secret_env: optional(text()),
});

const alwaysOn = optional(
  checked(flag(), (isOn, report) => {
    if (!isOn) report([], "cannot be off: one process is both services", "Remove this line.");
  }),
);

/** The fields of the `postern` section that an agent has too. */
export const processFields = {
  data_dir: optional(path),
  shutdown_timeout: optional(duration()),
  log: optional(
    object({
      severity: optional(
        choice(["debug", "info", "warn", "error"], {
          aliases: { warning: "warn", trace: "debug" },
        }),
      ),
      output: optional(choice(["stderr"])),
      ...inert("format"),
    }),
  ),
};

const general = object({
  ...processFields,
  diag_addr: optional(address),
  storage: optional(storageSection),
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
    ),
    authentication: optional(
      object({
        ...authPreferenceSpec.properties,
        local_auth: optional(flag()),
        ...inert("headless", "passwordless"),
      }),
    ),
    message_of_the_day: optional(text()),
    disconnect_expired_cert: optional(flag()),
    client_idle_timeout: optional(duration()),
    client_idle_timeout_message: optional(text()),
    web_idle_timeout: optional(duration()),
    keep_alive_interval: optional(duration()),
    keep_alive_count_max: optional(integer()),
    session_recording: optional({ ...sessionRecordingSpec.properties.mode, default: undefined }),
    audit_config: optional(auditConfigSpec),
    access_request_webhook: optional(webhook),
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
    web_listen_addr: optional(address),
    public_addr: list(publicAddress, { default: [], maxItems: 100 }),
    postgres_public_addr: list(publicAddress, { default: [], maxItems: 100 }),
    https_keypairs: list(object({ key_file: path, cert_file: path }), { default: [] }),
    proxy_protocol: flag({ default: false }),
    proxy_protocol_from: optional(
      list(
        checked(text(), (range) => void networksOf([range])),
        { minItems: 1 },
      ),
    ),
    max_message_bytes: optional(integer({ minimum: 16 * 1024, maximum: 2 ** 30 - 1 })),
    workers: integer({ minimum: 1, maximum: 64, default: 1 }),
    ui: optional(uiSpec),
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
    enabled: flag({ default: true }),
    databases: list(databaseEntry, { default: [] }),
    // A server serves every db resource, so only the selector that says so is true of it.
    resources: unenforced(`serving only some db resources${ONLY_AGENTS}`, "*"),
    aws: unenforced("discovery in db_service; move it to discovery_service"),
    azure: unenforced("discovery in db_service; move it to discovery_service"),
  },
  { default: {} },
);

export const otherService = optional(
  checked(Type.Object({ enabled: flag({ default: false }) }), ({ enabled }, report) => {
    if (enabled) report([], "postern serves only PostgreSQL", "Remove this section.");
  }),
);

export const configSchema = checked(
  object({
    version: optional(choice(["v1", "v2", "v3"])),
    postern: optional(general),
    teleport: optional(general),
    auth_service: authService,
    proxy_service: proxyService,
    db_service: dbService,
    cloud: cloudSection,
    ssh_service: otherService,
    app_service: otherService,
    kubernetes_service: otherService,
    windows_desktop_service: otherService,
    discovery_service: discoverySection,
  }),
  ({ postern, teleport }, report) => {
    if (postern && teleport) report(["teleport"], "is the same section as postern", "Keep one.");
  },
);

export type ConfigFile = Static<typeof configSchema>;
