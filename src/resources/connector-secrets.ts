import { isDeepStrictEqual } from "node:util";
import { PosternError } from "../common/errors.js";
import type { Connector } from "./connectors.js";
import { formatId, idOf } from "./kinds.js";
import { REDACTED } from "./schema/fields.js";

/** A copy with each secret passed through `change`, which is told the field that holds it. */
export function mapSecrets(
  connector: Connector,
  change: (secret: string, field: string) => string,
): Connector {
  const copy = structuredClone(connector);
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

export function secretsOf(connector: Connector): Map<string, string> {
  const secrets = new Map<string, string>();
  mapSecrets(connector, (secret, field) => {
    secrets.set(field, secret);
    return secret;
  });
  return secrets;
}

/** The fields that decide who is sent a secret, or what it is used on. */
function destinationOf({ kind, spec }: Connector): Record<string, unknown> {
  if (kind === "oidc") {
    return { issuer_url: spec.issuer_url, google_directory_url: spec.google_directory_url };
  }
  if (kind === "saml") return {};
  return { endpoint_url: spec.endpoint_url, api_endpoint_url: spec.api_endpoint_url };
}

/** As `restoreSecrets`. Under `mayLack`, a placeholder stays where nothing is stored. */
export function restoreConnectorSecrets(
  connector: Connector,
  stored: Connector | undefined,
  { mayRead, mayLack }: { mayRead: boolean; mayLack: boolean },
): Connector {
  const id = formatId(idOf(connector));
  return mapSecrets(connector, (secret, field) => {
    if (secret !== REDACTED) return secret;
    const kept = stored && secretsOf(stored).get(field);
    if (stored === undefined || kept === undefined) {
      if (mayLack) return REDACTED;
      throw new PosternError(
        "invalid_input",
        `${id}: ${field} is ${REDACTED}, and none is stored to take its place`,
        "Write the secret, or export the resource with --with-secrets.",
      );
    }
    const destination = destinationOf(connector);
    if (mayRead || isDeepStrictEqual(destination, destinationOf(stored))) return kept;
    throw new PosternError(
      "access_denied",
      `${id}: you may not read its secrets, so you cannot change its ${Object.keys(destination).join(" or ")} and keep them`,
      `Give the secrets anew, or ask for the verb read on ${connector.kind}.`,
    );
  });
}
