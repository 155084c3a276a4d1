import { groupBy } from "../common/group-by.js";
import type { Kind, Resource, ResourceOf, SettingKind } from "./kinds.js";
import { ORIGIN_LABEL } from "./kinds/envelope.js";
import { expiryOf } from "./lifetime.js";
import { withDefaults } from "./parse.js";

/** Resources in memory, without the expired. They never change in place, so a WeakMap can cache. */
export interface ResourceView {
  get<K extends Kind>(kind: K, name: string): ResourceOf<K> | undefined;
  /** Sorted by name. */
  list<K extends Kind>(kind: K): readonly ResourceOf<K>[];
  /** With its defaults, and there even if no one has set it. */
  setting<K extends SettingKind>(kind: K): ResourceOf<K>;
}

/** A view of these resources alone. Of two with one name, the later counts. */
export function viewOf(resources: Iterable<Resource>): ResourceView {
  const byKind = groupBy(resources, ({ kind }) => kind);
  const shelves = new Map<Kind, Shelf>();
  const shelf = (kind: Kind): Shelf => {
    let found = shelves.get(kind);
    if (found === undefined || (found.until !== Infinity && found.until <= Date.now())) {
      found = shelve(byKind.get(kind) ?? []);
      shelves.set(kind, found);
    }
    return found;
  };
  return {
    get: <K extends Kind>(kind: K, name: string) =>
      shelf(kind).byName.get(name) as ResourceOf<K> | undefined,
    list: <K extends Kind>(kind: K) => shelf(kind).sorted as ResourceOf<K>[],
    setting: <K extends SettingKind>(kind: K) =>
      (shelf(kind).sorted[0] ?? defaultSetting(kind)) as ResourceOf<K>,
  };
}

/** One kind's live resources, good until the first of them expires. */
interface Shelf {
  readonly byName: ReadonlyMap<string, Resource>;
  readonly sorted: readonly Resource[];
  readonly until: number;
}

function shelve(resources: readonly Resource[]): Shelf {
  const now = Date.now();
  const live = resources.filter((resource) => expiryOf(resource) > now);
  const byName = new Map(live.map((resource) => [resource.metadata.name, resource]));
  return {
    byName,
    sorted: [...byName.values()].sort((a, b) => (a.metadata.name < b.metadata.name ? -1 : 1)),
    until: live.reduce((first, resource) => Math.min(first, expiryOf(resource)), Infinity),
  };
}

const defaults = new Map<SettingKind, Resource>();

/** It is not checked, since to compile each kind's schema would slow every start. */
export function defaultSetting(kind: SettingKind): Resource {
  const bare = { kind, metadata: { labels: { [ORIGIN_LABEL]: "defaults" } } };
  const setting = defaults.get(kind) ?? withDefaults(bare);
  defaults.set(kind, setting);
  return setting;
}
