import { X509Certificate } from "node:crypto";
import type { Static } from "@sinclair/typebox";
import { parseAddress } from "../../common/address.js";
import { MAX_NAME_BYTES } from "../../sql/name-limit.js";
import {
  checked,
  choice,
  configFileOnly,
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
import { resourceSchema } from "./envelope.js";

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
  protocol: choice(["postgres"], { aliases: { postgresql: "postgres" }, default: "postgres" }),
  uri,
  tls: optional(
    object({
      mode: optional(
        choice(["verify-full", "verify-ca", "insecure"], {
          aliases: { 0: "verify-full", 1: "verify-ca", 2: "insecure" },
        }),
      ),
      ca_cert: optional(certificates),
      ca_cert_file: optional(configFileOnly(text())),
      server_name: optional(text({ maxLength: 253 })),
      trust_system_cert_pool: optional(flag()),
    }),
  ),
  admin_user: optional(
    object({
      name: optional(postgresName),
      default_database: optional(postgresName),
      marker_role: optional(postgresName),
    }),
  ),
  credentials: optional(
    dictionary(
      object({
        password: optional(text({ minLength: 1 })),
        password_file: optional(configFileOnly(text())),
        password_env: optional(configFileOnly(text())),
      }),
    ),
  ),
  dynamic_labels: optional(
    configFileOnly(dictionary(object(inert("command", "period", "result")))),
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

export const databaseSchema = resourceSchema("db", ["v3"], checked(spec, checkCredentials));

export type Database = Static<typeof databaseSchema>;
