// What a refused call was after: kinds and names, and never contents.
import type { Input } from "../../contract/routes.js";
import { formatId, idOf, type Resource } from "../../resources/kinds.js";
import { parseResourceFiles, type ResourceFile } from "../../resources/parse.js";

/** The caller has no right to have anything parsed, and it happens on the thread that relays. */
const MAX_PARSED = 16 * 1024;

type Files = Input<"POST /v1/resources">["files"];

export interface Tried {
  /** Each as `KIND` or `KIND/NAME`. */
  readonly resources?: readonly string[];
  /** Those that were to be given or taken on. */
  readonly roles?: readonly string[];
  readonly dry_run?: boolean;
}

export function named(kind: string, ...names: (string | undefined)[]): Tried {
  const ids = names.flatMap((name) => (name === undefined ? [] : [`${kind}/${name}`]));
  return { resources: ids.length > 0 ? ids : [kind] };
}

/** Files that are large or faulty are told by their own names. */
export function inFiles(files: Files): Tried {
  const resources = parsed(files);
  if (resources === undefined) return { resources: files.map(({ name }) => `file/${name}`) };
  return {
    resources: resources.map((each) => formatId(idOf(each))),
    roles: [...new Set(resources.flatMap((each) => (each.kind === "user" ? each.spec.roles : [])))],
  };
}

function parsed(files: Files): Resource[] | undefined {
  if (files.reduce((sum, { content }) => sum + content.length, 0) > MAX_PARSED) return undefined;
  try {
    return parseResourceFiles(files.map(decoded)).map(({ resource }) => resource);
  } catch {
    return undefined;
  }
}

export function decoded({ name, content, encoding }: Files[number]): ResourceFile {
  return { name, bytes: Buffer.from(content, encoding === "base64" ? "base64" : "utf8") };
}
