import type { ApiClient } from "../../client/api-client.js";
import { PosternError } from "../../common/errors.js";
import type { ResourceList } from "../../contract/resources.js";

/** After a usage error, which is most often `get role dev`. */
export const USAGE_HINT = "hint: Name a resource like role/dev. Add --help to see the flags.";

/** The API's path for `KIND` or `KIND/NAME`. */
export function pathOf(reference: string): string {
  const [kind = "", ...rest] = reference.split("/");
  const parts = rest.length === 0 ? [kind] : [kind, rest.join("/")];
  if (parts.some((part) => /^\.{0,2}$/.test(part))) {
    throw new PosternError(
      "usage",
      `"${reference}" is not KIND or KIND/NAME`,
      "Write it like role/dev.",
    );
  }
  return `/v1/resources/${parts.map(encodeURIComponent).join("/")}`;
}

/** The path of exactly one resource. A setting needs no name. */
export async function pathOfOne(api: ApiClient, reference: string): Promise<string> {
  if (reference.includes("/")) return pathOf(reference);
  const { resources } = await api.request<ResourceList>("GET", pathOf(reference));
  const { isSettingKind } = await import("../../resources/kinds.js");
  const [only, ...others] = resources;
  if (only !== undefined && others.length === 0 && isSettingKind(only.kind)) {
    return pathOf(`${only.kind}/${only.metadata.name}`);
  }
  throw new PosternError(
    "usage",
    `"${reference}" does not name one resource`,
    "Give KIND/NAME, like role/dev.",
  );
}
