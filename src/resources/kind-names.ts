import { PosternError } from "../common/errors.js";
import { quote, suggest } from "../common/suggest.js";
import { isKind, KINDS, SETTING_KINDS, type Kind } from "./kinds.js";
import { CONNECTOR_KINDS } from "./kinds/connector-fields.js";

const SHORT_NAMES = new Map<string, Kind>([
  ["database", "db"],
  ["import_rule", "db_object_import_rule"],
  ["request", "access_request"],
  ["cap", "cluster_auth_preference"],
  ["netconfig", "cluster_networking_config"],
  ["recconfig", "session_recording_config"],
]);

/** The kind that a word in a command means, also in the plural. */
export function kindNamed(word: string): Kind {
  const singular = word.toLowerCase().replaceAll("-", "_").replace(/s$/, "");
  const kind = isKind(singular) ? singular : SHORT_NAMES.get(singular);
  if (kind !== undefined) return kind;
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
