// Works out which db resources a survey adds, changes and removes.
import { messageOf } from "../../common/errors.js";
import { own } from "../../common/own.js";
import { hostOf } from "../../resources/cloud-provider.js";
import type { Database } from "../../resources/kinds.js";
import { originOf } from "../../resources/origin.js";
import { checkResource } from "../../resources/parse.js";
import type { FoundDatabase } from "../listing.js";
import type { Survey } from "./survey.js";

const GROUP_LABEL = "teleport.internal/discovery-group-name";

export interface Reconciliation {
  readonly put: Database[];
  readonly remove: Database[];
  /** Why a server that was found is not registered. */
  readonly skipped: { readonly address: string; readonly cause: string }[];
}

/** A server is known by its host, so that it keeps its name whatever else comes and goes. */
export function reconcile(
  existing: readonly Database[],
  { databases, failures }: Pick<Survey, "databases" | "failures">,
  group: string | undefined,
): Reconciliation {
  const isOurs = (database: Database): boolean =>
    originOf(database) === "cloud" && own(database.metadata.labels, GROUP_LABEL) === group;
  const ours = new Map(existing.filter(isOurs).map((each) => [hostOf(each), each]));
  const otherHosts = new Set(existing.filter((each) => !isOurs(each)).map(hostOf));
  // Reversed, so that of two matchers that find a server the first counts.
  const found = new Map(databases.toReversed().map((each) => [hostOf(each), each]));

  const gone = [...ours].filter(
    ([host, database]) =>
      !found.has(host) && !failures.some(({ listing }) => listing.covers(database)),
  );
  const dropped = new Set(gone.map(([, database]) => database));
  const taken = new Set(existing.filter((each) => !dropped.has(each)).map(nameOf));
  const put: Database[] = [];
  const skipped: Reconciliation["skipped"] = [];

  for (const [host, each] of [...found].sort(([a], [b]) => a.localeCompare(b))) {
    const current = ours.get(host);
    // A second resource, with other labels, would open it to other people.
    if (current === undefined && otherHosts.has(host)) continue;
    const name =
      each.names.find((name) => name === current?.metadata.name) ??
      each.names.find((name) => !taken.has(name)) ??
      current?.metadata.name;
    try {
      if (name === undefined)
        throw new Error(`other databases are named ${each.names.join(" and ")}`);
      put.push(resourceOf(each, name, group));
      taken.add(name);
      if (current !== undefined && nameOf(current) !== name) dropped.add(current);
    } catch (error) {
      skipped.push({ address: each.spec.uri, cause: messageOf(error) });
    }
  }
  const kept = new Set(put.map(nameOf));
  return { put, remove: [...dropped].filter((each) => !kept.has(nameOf(each))), skipped };
}

function nameOf({ metadata }: Database): string {
  return metadata.name;
}

function resourceOf(found: FoundDatabase, name: string, group: string | undefined): Database {
  const { description, tags, facts, spec } = found;
  const ordinary = Object.entries(tags)
    .map(([key, value]) => [key.trim(), value.trim()] as const)
    .filter(([key]) => !/^$|^teleport\.(dev|internal)\//.test(key));
  const labels = { ...Object.fromEntries(ordinary), ...facts, [GROUP_LABEL]: group };
  // Through JSON, which leaves out what is undefined.
  const resource = JSON.stringify({ kind: "db", metadata: { name, description, labels }, spec });
  return checkResource(JSON.parse(resource)) as Database;
}
