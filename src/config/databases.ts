import { joinPem, pemBlocks } from "../pki/pem.js";
import type { Database } from "../resources/kinds.js";
import { checkResourceDocument } from "../resources/parse.js";
import type { Path } from "../resources/schema/fields.js";
import type { ConfigReader } from "./config-reader.js";
import type { DatabaseEntry, DynamicLabel } from "./schema.js";

export interface ConfiguredDatabase {
  readonly resource: Database;
  readonly dynamicLabels: readonly DynamicLabel[];
}

type Credential = NonNullable<DatabaseEntry["credentials"]>[string];

/** Turns `db_service.databases` into resources, with the files and variables that they name read in. */
export async function readDatabases(
  reader: ConfigReader,
  entries: readonly DatabaseEntry[],
): Promise<ConfiguredDatabase[]> {
  const databases = new Map<string, ConfiguredDatabase>();
  for (const [index, entry] of entries.entries()) {
    const at = ["db_service", "databases", index];
    if (databases.has(entry.name)) {
      throw reader.problem([...at, "name"], "an earlier database has this name", "Rename one.");
    }
    databases.set(entry.name, await readDatabase(reader, at, entry));
  }
  return [...databases.values()];
}

async function readDatabase(
  reader: ConfigReader,
  at: Path,
  { name, description, static_labels: labels, dynamic_labels, ...spec }: DatabaseEntry,
): Promise<ConfiguredDatabase> {
  const credentials: [string, Credential][] = [];
  for (const [user, credential] of Object.entries(spec.credentials ?? {})) {
    const password = await reader.readSecret([...at, "credentials", user], "password", credential);
    credentials.push([user, { password }]);
  }
  const resource = checkResourceDocument({
    value: {
      kind: "db",
      metadata: { name, description, labels },
      spec: {
        ...spec,
        tls: spec.tls && (await readTls(reader, [...at, "tls"], spec.tls)),
        credentials: spec.credentials && Object.fromEntries(credentials),
      },
    },
    place: (path) => reader.document.place([...at, ...path.slice(1)]),
  }) as Database;
  return { resource, dynamicLabels: dynamic_labels };
}

async function readTls(
  reader: ConfigReader,
  at: Path,
  { ca_cert_file, ...tls }: NonNullable<DatabaseEntry["tls"]>,
): Promise<DatabaseEntry["tls"]> {
  if (!ca_cert_file) return tls;
  const field = [...at, "ca_cert_file"];
  if (tls.ca_cert) throw reader.problem(field, "ca_cert is set too", "Keep one of the two.");
  const certificates = pemBlocks(await reader.readNamedFile(field, ca_cert_file), "CERTIFICATE");
  if (certificates.length === 0) {
    throw reader.problem(field, "the file holds no certificate in PEM form", "Check the path.");
  }
  return { ...tls, ca_cert: joinPem(certificates) };
}
