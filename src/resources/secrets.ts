// The secrets in resources: a database's passwords, and a connector's client secret and keys.
import { isDeepStrictEqual } from "node:util";
import { PosternError } from "../common/errors.js";
import { quote } from "../common/suggest.js";
import { isConnector } from "./connectors.js";
import { formatId, idOf, SCHEMAS, type Resource } from "./kinds.js";
import { originOf } from "./origin.js";
import { REDACTED, rulesOf } from "./schema/fields.js";
import { fieldSchema, isMapping, type SchemaNode } from "./schema/normalize.js";

/** The resource as the API shows it. What came from the host's files never leaves the server. */
export function shown(resource: Resource, withSecrets = false): Resource {
  if (originOf(resource) === "config-file" && !isConnector(resource)) {
    const visible = withoutHostFields(SCHEMAS[resource.kind], resource) as Resource;
    return mapSecrets(visible, () => REDACTED);
  }
  return withSecrets ? resource : mapSecrets(resource, () => REDACTED);
}

/** The resource as the change journal keeps it. A database's passwords stay, for a revert. */
export function journalled(resource: Resource | undefined): Resource | undefined {
  return resource && isConnector(resource) ? shown(resource) : resource;
}

/** By the field that holds each, or in a database by its user. */
export function secretsOf(resource: Resource): Map<string, string> {
  const secrets = new Map<string, string>();
  mapSecrets(resource, (secret, holder) => {
    secrets.set(holder, secret);
    return secret;
  });
  return secrets;
}

export function holdsSecrets(resource: Resource): boolean {
  return [...secretsOf(resource).values()].some((secret) => secret !== REDACTED);
}

/**
 * Puts the stored secrets where `resource` has the placeholder. Someone who cannot read them
 * could learn them by sending them to a server of their own, so for them the destination is fixed.
 */
export function restoreSecrets(
  resource: Resource,
  stored: Resource | undefined,
  mayRead: boolean,
  isRevert = false,
): Resource {
  const id = formatId(idOf(resource));
  const isDatabase = resource.kind === "db";
  const noun = isDatabase ? "password" : "secret";
  const kept = stored && secretsOf(stored);
  return mapSecrets(resource, (written, holder) => {
    if (written !== REDACTED) return written;
    const secret = kept?.get(holder);
    if (stored === undefined || secret === undefined) {
      if (isRevert && !isDatabase) return REDACTED;
      throw new PosternError(
        "invalid_input",
        `${id}: ${isDatabase ? `the password of ${quote(holder)}` : holder} is ${REDACTED}, and none is stored to take its place`,
        `Write the ${noun}, or export the resource with --with-secrets.`,
      );
    }
    const destination = destinationOf(resource);
    if (mayRead || isDeepStrictEqual(destination, destinationOf(stored))) return secret;
    throw new PosternError(
      "access_denied",
      `${id}: you may not read its ${noun}s, so you cannot change its ${Object.keys(destination).join(" or ")} and keep them`,
      `Give the ${noun}s anew, ${isDatabase ? "remove the credentials, " : ""}or ask for the verb read on ${resource.kind}.`,
    );
  });
}

/** What decides who is sent a secret, or what it is used on, under the names that a refusal gives. */
function destinationOf({ kind, spec }: Resource): Record<string, unknown> {
  if (kind === "db") {
    // The provider's fields choose the CAs and the name that the server must have.
    return { "uri, tls": [spec.uri, spec.tls], "cloud provider": [spec.aws, spec.azure, spec.gcp] };
  }
  if (kind === "oidc") {
    return { issuer_url: spec.issuer_url, google_directory_url: spec.google_directory_url };
  }
  if (kind !== "github") return {};
  return { endpoint_url: spec.endpoint_url, api_endpoint_url: spec.api_endpoint_url };
}

function mapSecrets(
  resource: Resource,
  change: (secret: string, holder: string) => string,
): Resource {
  if (resource.kind === "db" && resource.spec.credentials !== undefined) {
    const entries = Object.entries(resource.spec.credentials).map(
      ([user, { password = "" }]) => [user, { password: change(password, user) }] as const,
    );
    return { ...resource, spec: { ...resource.spec, credentials: Object.fromEntries(entries) } };
  }
  if (!isConnector(resource)) return resource;
  const copy = structuredClone(resource);
  if (copy.kind === "saml") {
    for (const field of ["signing_key_pair", "assertion_key_pair"] as const) {
      const pair = copy.spec[field];
      if (pair !== undefined) pair.private_key = change(pair.private_key, field);
    }
    return copy;
  }
  copy.spec.client_secret = change(copy.spec.client_secret, "client_secret");
  if (copy.kind === "oidc" && copy.spec.google_service_account !== undefined) {
    const field = "google_service_account";
    copy.spec[field] = change(copy.spec.google_service_account, field);
  }
  return copy;
}

function withoutHostFields(schema: SchemaNode | undefined, value: unknown): unknown {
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
