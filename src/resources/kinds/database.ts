import { X509Certificate } from "node:crypto";
import type { Static } from "@sinclair/typebox";
import { parseAddress } from "../../common/address.js";
import { MAX_NAME_BYTES } from "../../sql/name-limit.js";
import {
  checked,
  choice,
  configFileOnly,
  described,
  dictionary,
  flag,
  inert,
  object,
  optional,
  text,
  unenforced,
  type Report,
} from "../schema/fields.js";
import { cloudFields } from "./database-cloud.js";
import { declareKind } from "./envelope.js";

const uri = checked(text({ minLength: 1 }), (value, report) => {
  const { host, port } = parseAddress(value, 5432);
  if (host === "" || port === 0) report([], "needs a host and a port", "Write it as HOST:PORT.");
});

const certificates = checked(text({ maxLength: 1024 * 1024 }), (value, report) => {
  if (value === "") return;
  const blocks = value.match(/-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g);
  try {
    for (const block of blocks ?? [value]) new X509Certificate(block);
  } catch {
    report(
      [],
      "is not a certificate in PEM form",
      'Write "ca_cert: |" and paste the certificate below it, indented, from BEGIN to END.',
    );
  }
  if (value.includes("PRIVATE KEY")) report([], "holds a private key", "Leave the key out.");
});

const postgresName = checked(text(), (value, report) => {
  if (Buffer.byteLength(value) > MAX_NAME_BYTES || value.includes("\0")) {
    report([], "is not a name that PostgreSQL can hold", `Use up to ${MAX_NAME_BYTES} bytes.`);
  }
});

const spec = object({
  protocol: described(
    choice(["postgres"], { aliases: { postgresql: "postgres" }, default: "postgres" }),
    "The only one",
  ),
  uri: described(uri, "`HOST:PORT`; the port is 5432 if left out"),
  tls: optional(
    object({
      mode: optional(
        choice(["verify-full", "verify-ca", "insecure"], {
          aliases: { 0: "verify-full", 1: "verify-ca", 2: "insecure" },
        }),
        "`verify-ca` does not check the name, and `insecure` checks nothing",
        "verify-full",
      ),
      ca_cert: optional(certificates, "A CA in PEM, trusted in place of postern's database CA"),
      ca_cert_file: optional(configFileOnly(text()), "A file, in place of `ca_cert`"),
      server_name: optional(text({ maxLength: 253 }), "The name to expect", "the host"),
      trust_system_cert_pool: optional(flag(), "Also trust the public CAs of Node.js"),
    }),
    "How the server is verified",
  ),
  admin_user: optional(
    object({
      name: optional(postgresName, "It logs in by certificate, by `credentials` or by token"),
      default_database: optional(
        postgresName,
        "Where it connects to manage accounts",
        "the session's, or postgres",
      ),
      marker_role: optional(
        postgresName,
        "Its members are postern's to manage. `teleport-auto-user` adopts Teleport's accounts",
        "postern-auto-user",
      ),
    }),
    "The account that makes provisioned accounts",
  ),
  credentials: optional(
    dictionary(
      object({
        password: optional(text({ minLength: 1 }), "People never see it"),
        password_file: optional(configFileOnly(text()), "A file that holds it"),
        password_env: optional(configFileOnly(text()), "A variable that holds it"),
      }),
    ),
    "By database user, for a server that takes only passwords. Refused unless the server is verified",
  ),
  dynamic_labels: optional(
    configFileOnly(dictionary(object(inert("command", "period", "result")))),
    "See `db_service.databases` in the config file",
  ),
  ca_cert: unenforced("a CA outside tls.ca_cert"),
  ...cloudFields,
  ...inert("ad", "mongo_atlas", "mysql", "oracle"),
});

function checkCredentials({ credentials = {}, tls }: Static<typeof spec>, report: Report): void {
  for (const [user, sources] of Object.entries(credentials)) {
    if (Object.keys(sources).length > 0) continue;
    // With no space after the colon, the name holds the password.
    if (user.includes(":")) {
      report(["credentials"], "has a user with no password", "Write USER: {password: ...}.");
    } else {
      report(["credentials", user], "has no password", 'Add "password: ..." below it.');
    }
  }
  // With the public CAs and no check of the name, anyone's certificate would do.
  const isUnverified =
    tls?.mode === "insecure" || (tls?.mode === "verify-ca" && tls.trust_system_cert_pool === true);
  if (isUnverified && Object.keys(credentials).length > 0) {
    report(
      ["tls", "mode"],
      "a stored password is sent only to a verified server",
      "Use verify-full, or verify-ca with the server's own CA in tls.ca_cert.",
    );
  }
}

export const databaseKind = declareKind({
  kind: "db",
  versions: ["v3"],
  shortName: "database",
  summary: "A PostgreSQL server.",
  example: {
    metadata: { name: "orders", labels: { env: "prod" } },
    spec: { uri: "orders.example.com:5432" },
  },
  spec: checked(spec, checkCredentials),
});
