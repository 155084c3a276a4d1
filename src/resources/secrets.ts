import { isDeepStrictEqual } from "node:util";
import { PosternError } from "../common/errors.js";
import { own } from "../common/own.js";
import { quote } from "../common/suggest.js";
import { mapSecrets, restoreConnectorSecrets, secretsOf } from "./connector-secrets.js";
import { isConnector } from "./connectors.js";
import { SCHEMAS, type Database, type Resource } from "./kinds.js";
import { originOf } from "./origin.js";
import { REDACTED, rulesOf } from "./schema/fields.js";
import { fieldSchema, isMapping, type Shape } from "./schema/normalize.js";

/** The resource as the API shows it. What came from the host's files never leaves the server. */
export function shown(resource: Resource, withSecrets = false): Resource {
  if (isConnector(resource)) return withSecrets ? resource : mapSecrets(resource, () => REDACTED);
  const fromConfigFile = originOf(resource) === "config-file";
  const visible = fromConfigFile
    ? (withoutHostFields(SCHEMAS[resource.kind], resource) as Resource)
    : resource;
  if (visible.kind !== "db" || (withSecrets && !fromConfigFile)) return visible;
  return mapPasswords(visible, () => REDACTED);
}

/** The resource as the change journal keeps it. A database's passwords stay, for a revert. */
export function journalled(resource: Resource | undefined): Resource | undefined {
  return resource && isConnector(resource) ? shown(resource) : resource;
}

export function holdsSecrets(resource: Resource): boolean {
  if (isConnector(resource)) {
    return [...secretsOf(resource).values()].some((secret) => secret !== REDACTED);
  }
  const credentials = resource.kind === "db" ? Object.values(resource.spec.credentials ?? {}) : [];
  return credentials.some(({ password }) => password !== REDACTED);
}

/**
 * Puts the stored passwords where `resource` has the placeholder. Someone who cannot read them
 * could learn them by sending them to a server of their own, so for them the destination is fixed.
 */
export function restoreSecrets(
  resource: Resource,
  stored: Resource | undefined,
  mayRead: boolean,
  isRevert = false,
): Resource {
  if (isConnector(resource)) {
    const earlier = stored && isConnector(stored) ? stored : undefined;
    return restoreConnectorSecrets(resource, earlier, { mayRead, mayLack: isRevert });
  }
  if (resource.kind !== "db") return resource;
  const before = stored?.kind === "db" ? stored.spec : undefined;
  const what = `db/${resource.metadata.name}`;
  return mapPasswords(resource, (user, password) => {
    if (password !== REDACTED) return password;
    const kept = own(before?.credentials, user)?.password;
    if (before === undefined || kept === undefined) {
      throw new PosternError(
        "invalid_input",
        `${what}: the password of ${quote(user)} is ${REDACTED}, and none is stored to take its place`,
        "Write the password, or export the resource with --with-secrets.",
      );
    }
    if (!mayRead && !isDeepStrictEqual(destinationOf(resource.spec), destinationOf(before))) {
      throw new PosternError(
        "access_denied",
        `${what}: you may not read its passwords, so you cannot change its uri, tls or cloud provider and keep them`,
        "Give the passwords anew, remove the credentials, or ask for the verb read on db.",
      );
    }
    return kept;
  });
}

/** The provider's fields count, as they choose the CAs and the name that the server must have. */
function destinationOf({ uri, tls, aws, azure, gcp }: Database["spec"]): unknown[] {
  return [uri, tls, aws, azure, gcp];
}

function mapPasswords(
  database: Database,
  change: (user: string, password: string | undefined) => string | undefined,
): Database {
  if (database.spec.credentials === undefined) return database;
  const credentials = Object.entries(database.spec.credentials).map(
    ([user, { password }]) => [user, { password: change(user, password) }] as const,
  );
  return { ...database, spec: { ...database.spec, credentials: Object.fromEntries(credentials) } };
}

function withoutHostFields(schema: Shape | undefined, value: unknown): unknown {
  if (schema === undefined) return value;
  if (Array.isArray(value)) return value.map((item) => withoutHostFields(schema.items, item));
  if (!isMapping(value)) return value;
  const entries = Object.entries(value).flatMap(([key, item]) => {
    const field = fieldSchema(schema, key);
    const isHidden = field !== undefined && rulesOf(field).configFileOnly === true;
    return isHidden ? [] : [[key, withoutHostFields(field, item)] as const];
  });
  return Object.fromEntries(entries);
}
