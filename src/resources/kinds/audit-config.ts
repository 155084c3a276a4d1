import { isAbsolute } from "node:path";
import type { Static } from "@sinclair/typebox";
import { DAY, parseDuration } from "../../common/duration.js";
import {
  checked,
  choice,
  configFileOnly,
  duration,
  flag,
  integer,
  list,
  object,
  optional,
  text,
  type Report,
} from "../schema/fields.js";
import { settingSchema } from "./envelope.js";

const MIB = 1024 * 1024;
const LOOPBACK = /^(?:localhost|127(?:\.\d+){3}|\[::1\])$/;

const url = checked(text(), (value, report) => {
  // The text is not repeated: it may have a password in it.
  const parsed = URL.canParse(value) ? new URL(value) : undefined;
  if (parsed === undefined || !/^https?:$/.test(parsed.protocol)) {
    report([], "is not an HTTP address", "Write it like https://logs.example.com/postern.");
  } else if (parsed.username !== "" || parsed.password !== "") {
    report([], "must not hold a user or a password", "Use credentials, in the config file.");
  } else if (parsed.protocol === "http:" && !LOOPBACK.test(parsed.hostname)) {
    report([], "would send events unencrypted", "Use https, or a collector on this host.");
  }
});

const path = checked(text(), (value, report) => {
  if (!isAbsolute(value)) report([], "must be a full path", "Write it like /etc/postern/token.");
});

const credentials = object({
  token_file: optional(path),
  token_env: optional(text()),
  access_key_id: optional(text()),
  secret_access_key_file: optional(path),
  secret_access_key_env: optional(text()),
  aws_default_chain: optional(flag()),
});

const sinkFields = object({
  name: checked(text({ minLength: 1, maxLength: 100 }), (name, report) => {
    if (name === "(cluster)") report([], "stands for the shared database", "Choose another name.");
  }),
  type: choice(["stdout", "http", "splunk_hec", "s3"]),
  url: optional(url),
  ca_cert: optional(text({ maxLength: 65_536 })),
  bucket: optional(text()),
  prefix: optional(text()),
  region: optional(text({ pattern: "^[a-z0-9-]+$" })),
  endpoint: optional(url),
  batch_interval: optional(duration()),
  credentials: optional(configFileOnly(credentials)),
});

export type SinkConfig = Static<typeof sinkFields>;

const HTTP_FIELDS = { required: ["url"], allowed: ["ca_cert", "token_file", "token_env"] };
const SINK_FIELDS = {
  stdout: { required: [], allowed: [] },
  http: HTTP_FIELDS,
  splunk_hec: HTTP_FIELDS,
  s3: {
    required: ["bucket", "region"],
    allowed: [
      "prefix",
      "endpoint",
      "ca_cert",
      "access_key_id",
      "secret_access_key_file",
      "secret_access_key_env",
      "aws_default_chain",
    ],
  },
};

function checkSink(sink: SinkConfig, report: Report): void {
  const { name, type, batch_interval, credentials = {}, ...fields } = sink;
  const { required, allowed } = SINK_FIELDS[type];
  const known: string[] = [...required, ...allowed];
  for (const field of required.filter((each) => !(each in fields))) {
    report([], `a sink of type ${type} needs "${field}"`, `Add ${field} to this sink.`);
  }
  const given = [
    ...Object.keys(fields).map((field) => [field]),
    ...Object.keys(credentials).map((field) => ["credentials", field]),
  ];
  for (const place of given.filter((each) => !known.includes(each.at(-1) ?? ""))) {
    report(place, `has no meaning for a sink of type ${type}`, "Remove it.");
  }
  for (const secret of ["token", "secret_access_key"]) {
    if (`${secret}_file` in credentials && `${secret}_env` in credentials) {
      report(["credentials"], `has both ${secret}_file and ${secret}_env`, "Keep one of them.");
    }
  }
}

const sinks = checked(
  list(checked(sinkFields, checkSink), { default: [], maxItems: 16 }),
  (all, report) => {
    all.forEach(({ name }, index) => {
      if (all.findIndex((other) => other.name === name) === index) return;
      report([index, "name"], "another sink has this name", "Give each sink a name of its own.");
    });
  },
);

const retention = checked(duration({ default: "never" }), (value, report) => {
  const period = parseDuration(value);
  if (period > 0 && period < DAY) {
    report([], "is under a day", "Write 1d or more (a month is 1mo), or never to keep all files.");
  }
});

export const auditConfigSpec = object({
  sync: choice(["interval", "always"], { default: "interval" }),
  protocol_events: flag({ default: false }),
  max_parameter_bytes: integer({ default: 0 }),
  max_file_bytes: integer({ default: 64 * MIB, minimum: 4096, maximum: 256 * MIB }),
  retention_period: retention,
  sinks,
});

export const auditConfigSchema = settingSchema("audit_config", "v2", auditConfigSpec);

export type AuditConfig = Static<typeof auditConfigSchema>;
