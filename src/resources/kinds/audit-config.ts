import { isAbsolute } from "node:path";
import type { Static } from "@sinclair/typebox";
import { DAY, parseDuration } from "../../common/duration.js";
import {
  checked,
  choice,
  configFileOnly,
  described,
  duration,
  flag,
  integer,
  list,
  object,
  optional,
  text,
  type Report,
} from "../schema/fields.js";
import { declareSetting } from "./envelope.js";

const MIB = 1024 * 1024;
const LOOPBACK = /^(?:localhost|127(?:\.\d+){3}|\[::1\])$/;

const url = checked(text(), (value, report) => {
  // The text is not repeated: it may have a password in it.
  const parsed = URL.parse(value);
  if (parsed === null || !/^https?:$/.test(parsed.protocol)) {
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
  token_file: optional(path, "`http`, `splunk_hec`: a full path to the token"),
  token_env: optional(text(), "A variable, in place of `token_file`"),
  access_key_id: optional(text(), "`s3`: an access key"),
  secret_access_key_file: optional(path, "`s3`: a full path to that key's secret"),
  secret_access_key_env: optional(text(), "A variable, in place of that file"),
  aws_default_chain: optional(flag(), "`s3`: use the SDK's own credentials"),
});

const sinkFields = object({
  name: described(
    checked(text({ minLength: 1, maxLength: 100 }), (name, report) => {
      if (name === "(cluster)")
        report([], "stands for the shared database", "Choose another name.");
    }),
    "Its place in the log is kept under this name",
  ),
  type: described(choice(["stdout", "http", "splunk_hec", "s3"]), "Where the events go"),
  url: optional(url, "`http`, `splunk_hec`: the collector. Plain http only on this host"),
  ca_cert: optional(text({ maxLength: 65_536 }), "A CA to trust for the sink, in PEM"),
  bucket: optional(text(), "`s3`: the bucket, which is required"),
  prefix: optional(text(), "`s3`: objects are named `PREFIX/SERVER/FILE/OFFSET.jsonl`"),
  region: optional(text({ pattern: "^[a-z0-9-]+$" }), "`s3`: the region, which is required"),
  endpoint: optional(url, "`s3`: an address in place of Amazon's"),
  batch_interval: optional(duration(), "The pause between batches, up to 1h", "1m for s3, else 0"),
  credentials: optional(configFileOnly(credentials), "How to log in to the sink"),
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
  sync: described(
    choice(["interval", "always"], { default: "interval" }),
    "`interval` syncs to disk each second. With `always`, each statement waits for the sync",
  ),
  protocol_events: described(flag({ default: false }), "Record each Parse, Bind, Execute, Close"),
  max_parameter_bytes: described(
    integer({ default: 0 }),
    "A longer parameter is recorded by its start, length and SHA-256. 0 is no cap",
  ),
  max_file_bytes: described(
    integer({ default: 64 * MIB, minimum: 4096, maximum: 256 * MIB }),
    "A new file begins at this size, and also each day (UTC) and at each start",
  ),
  retention_period: described(retention, "At least 1d. Older files go once every sink has them"),
  sinks: described(sinks, "Each gets every line, in order and at least once"),
});

export const auditConfigKind = declareSetting({
  kind: "audit_config",
  versions: ["v2"],
  summary: "How the audit log is written, kept and sent on.",
  example: { spec: { retention_period: "1y", sinks: [{ name: "out", type: "stdout" }] } },
  spec: auditConfigSpec,
});
