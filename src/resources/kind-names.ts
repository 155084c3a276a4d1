import { PosternError } from "../common/errors.js";
import { quote, suggest } from "../common/suggest.js";
import { DECLARATIONS, KINDS, SETTING_KINDS, type Kind } from "./kinds.js";
import { CONNECTOR_KINDS } from "./kinds/connector-fields.js";

/** The kind that a word in a command means, also in the plural. */
export function kindNamed(word: string): Kind {
  const singular = word.toLowerCase().replaceAll("-", "_").replace(/s$/, "");
  const found = DECLARATIONS.find(({ kind, shortName }) => [kind, shortName].includes(singular));
  if (found !== undefined) return found.kind;
  throw new PosternError(
    "invalid_input",
    `postern has no resources of kind ${quote(word)}`,
    suggest(word, KINDS),
  );
}

/** `all` is the whole configuration. Requests are records, and cannot be applied again. */
export function kindGroup(word: string): readonly Kind[] | undefined {
  if (word === "all") return KINDS.filter((kind) => kind !== "access_request");
  if (word === "connectors") return CONNECTOR_KINDS;
  return word === "cluster_config" ? SETTING_KINDS : undefined;
}
