import { joinPem, pemBlocks } from "../../common/pem.js";
import type { Path } from "../../resources/fields.js";
import type { Database } from "../../resources/kinds.js";
import { checkResourceDocument } from "../../resources/parse.js";
import type { DatabaseEntry, DynamicLabel } from "./schema.js";
import type { ConfigSource } from "./source.js";

export interface ConfiguredDatabase {
  readonly resource: Database;
  readonly dynamicLabels: readonly DynamicLabel[];
}

type Credential = NonNullable<DatabaseEntry["credentials"]>[string];

/** Turns `db_service.databases` into resources, with the files and variables that they name read in. */
export async function readDatabases(
  source: ConfigSource,
  entries: readonly DatabaseEntry[],
): Promise<ConfiguredDatabase[]> {
  const databases = new Map<string, ConfiguredDatabase>();
  for (const [index, entry] of entries.entries()) {
    const at = ["db_service", "databases", index];
    if (databases.has(entry.name)) {
      throw source.problem([...at, "name"], "an earlier database has this name", "Rename one.");
    }
    databases.set(entry.name, await readDatabase(source, at, entry));
  }
  return [...databases.values()];
}

async function readDatabase(
  source: ConfigSource,
  at: Path,
  { name, description, static_labels: labels, dynamic_labels, ...spec }: DatabaseEntry,
): Promise<ConfiguredDatabase> {
  const credentials: [string, Credential][] = [];
  for (const [user, credential] of Object.entries(spec.credentials ?? {})) {
    const password = await readPassword(source, [...at, "credentials", user], credential);
    credentials.push([user, { password }]);
  }
  const resource = checkResourceDocument({
    value: {
      kind: "db",
      metadata: { name, description, labels },
      spec: {
        ...spec,
        tls: spec.tls && (await readTls(source, [...at, "tls"], spec.tls)),
        credentials: spec.credentials && Object.fromEntries(credentials),
      },
    },
    place: (path) => source.document.place([...at, ...path.slice(1)]),
  }) as Database;
  return { resource, dynamicLabels: dynamic_labels };
}

async function readTls(
  source: ConfigSource,
  at: Path,
  { ca_cert_file, ...tls }: NonNullable<DatabaseEntry["tls"]>,
): Promise<DatabaseEntry["tls"]> {
  if (!ca_cert_file) return tls;
  const field = [...at, "ca_cert_file"];
  if (tls.ca_cert) throw source.problem(field, "ca_cert is set too", "Keep one of the two.");
  const certificates = pemBlocks(await source.readNamedFile(field, ca_cert_file), "CERTIFICATE");
  if (certificates.length === 0) {
    throw source.problem(field, "the file holds no certificate in PEM form", "Check the path.");
  }
  return { ...tls, ca_cert: joinPem(certificates) };
}

async function readPassword(source: ConfigSource, at: Path, from: Credential): Promise<string> {
  if (Object.keys(from).length !== 1) {
    const hint = "Give one of password, password_file and password_env.";
    throw source.problem(at, "needs exactly one source for the password", hint);
  }
  if (from.password_file !== undefined) {
    const field = [...at, "password_file"];
    const text = await source.readNamedFile(field, from.password_file);
    const password = text.replace(/[\r\n]+$/, "");
    if (password !== "" && !password.includes("\n")) return password;
    throw source.problem(field, "the file is not one line", "Put the password alone in it.");
  }
  if (from.password_env !== undefined) {
    const password: unknown = process.env[from.password_env];
    if (typeof password === "string" && password !== "") return password;
    // The name is not repeated: it may be the password, in the wrong field.
    const hint = "Set it in the server's environment.";
    throw source.problem([...at, "password_env"], "the variable is empty or not set", hint);
  }
  return from.password ?? "";
}
