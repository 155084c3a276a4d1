import { PosternError } from "../common/errors.js";
import { own } from "../common/own.js";
import { quote } from "../common/suggest.js";
import { compilePredicate } from "../resources/expression/compile.js";
import { matchesSearch } from "../resources/expression/functions.js";
import type { Labels } from "../resources/expression/scopes.js";
import type { Resource } from "../resources/kinds.js";
import { holds } from "./conditions.js";

const MAX_QUERY_MS = 2000;

/** A resource must pass all that are given. */
export interface ResourceFilter {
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
}: ResourceFilter): (resource: Resource) => boolean {
  const wanted =
    typeof labels === "string" ? splitList(labels).map(splitLabel) : Object.entries(labels);
  const phrases = typeof search === "string" ? splitList(search).map(unquoted) : search;
  const matchesQuery = query?.trim() ? compileQuery(query) : () => true;
  return (resource) =>
    wanted.every(([key, value]) => own(resource.metadata.labels, key) === value) &&
    (phrases.length === 0 || matchesSearch(resource, phrases)) &&
    matchesQuery(resource);
}

/** Anyone may send a query, and it runs on the thread that relays everyone's statements. */
function compileQuery(query: string): (resource: Resource) => boolean {
  compilePredicate(query, "query");
  let spent = 0;
  return (resource) => {
    if (spent > MAX_QUERY_MS) {
      throw new PosternError(
        "timed_out",
        "the query has taken more than the limit of 2 s",
        "Simplify it, or narrow the list with labels.",
      );
    }
    const start = performance.now();
    const matches = holds(query, "query", { resource }, "allow");
    spent += performance.now() - start;
    return matches;
  };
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
