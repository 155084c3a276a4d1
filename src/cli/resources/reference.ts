import type { ApiClient } from "../../client/api-client.js";
import { usageError } from "../lib/failure.js";

/** After a usage error, which is most often `get role dev`. */
export const USAGE_HINT = "hint: Name a resource like role/dev. Add --help to see the flags.";

/** Reads `KIND` or `KIND/NAME`. */
export function parseReference(reference: string): { kind: string; name?: string } {
  const [kind = "", ...rest] = reference.split("/");
  const name = rest.length === 0 ? undefined : rest.join("/");
  if ([kind, name ?? kind].some((part) => /^\.{0,2}$/.test(part))) {
    throw usageError(`"${reference}" is not KIND or KIND/NAME`, "Write it like role/dev.");
  }
  return { kind, name };
}

/** Exactly one resource. A setting needs no name. */
export async function oneResource(
  api: ApiClient,
  reference: string,
): Promise<{ kind: string; name: string }> {
  const { kind, name } = parseReference(reference);
  if (name !== undefined) return { kind, name };
  const { resources } = await api.call("GET /v1/resources/:kind", { kind });
  const { isSettingKind } = await import("../../resources/kinds.js");
  const [only, ...others] = resources;
  if (only !== undefined && others.length === 0 && isSettingKind(only.kind)) {
    return { kind: only.kind, name: only.metadata.name };
  }
  throw usageError(`"${reference}" does not name one resource`, "Give KIND/NAME, like role/dev.");
}
