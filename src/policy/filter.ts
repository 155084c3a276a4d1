import { PosternError } from "../common/errors.js";
import { compilePredicate } from "../resources/expression/compile.js";
import { matchesSearch } from "../resources/expression/functions.js";
import type { Labels } from "../resources/expression/scopes.js";
import { own } from "../resources/fields.js";
import type { Resource } from "../resources/kinds.js";
import { quote } from "../resources/suggest.js";
import { holds } from "./conditions.js";

/** A resource must pass all that are given. */
export interface Filter {
  /** Exact values, as a map or as `env=dev,team=sales`. */
  readonly labels?: Labels | string;
  /** Words or phrases, as a list or separated by commas. */
  readonly search?: readonly string[] | string;
  readonly query?: string;
}

/** Throws at once, with the position, if the query is wrong. */
export function compileFilter({
  labels = {},
  search = [],
  query,
}: Filter): (resource: Resource) => boolean {
  const wanted =
    typeof labels === "string" ? splitList(labels).map(splitLabel) : Object.entries(labels);
  const phrases = typeof search === "string" ? splitList(search).map(unquoted) : search;
  if (query?.trim()) compilePredicate(query, "query");
  return (resource) =>
    wanted.every(([key, value]) => own(resource.metadata.labels, key) === value) &&
    (phrases.length === 0 || matchesSearch(resource, phrases)) &&
    holds(query, "query", { resource }, "allow");
}

/** Splits at the commas that are not in double quotes. */
function splitList(text: string): string[] {
  return (text.match(/(?:"[^"]*"|[^,])+/g) ?? []).filter((item) => item.trim() !== "");
}

function splitLabel(pair: string): [string, string] {
  const equals = pair.indexOf("=");
  if (equals <= 0) {
    throw new PosternError(
      "usage",
      `${quote(pair)} is not a label`,
      "Write labels like env=dev,team=sales.",
    );
  }
  return [unquoted(pair.slice(0, equals)), unquoted(pair.slice(equals + 1))];
}

function unquoted(text: string): string {
  return text.trim().replace(/^"(.*)"$/s, "$1");
}
