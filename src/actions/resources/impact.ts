// A preview: the difference between what everyone holds before a change and after it.
import { setImmediate as nextTurn } from "node:timers/promises";
import { groupBy } from "../../common/group-by.js";
import type { AccessChange, AccessImpact } from "../../contract/holding.js";
import type { Access } from "../../policy/access.js";
import { accessChanges, comparePeople, type Comparison } from "../../policy/impact.js";
import { asLater, laterCapacitiesOf } from "../../policy/later.js";
import { allowsRule } from "../../policy/rules.js";
import { managedIn } from "../../policy/servers.js";
import type { ObjectChanges } from "../../provision/explain/object-changes.js";
import { previewObjects } from "../../provision/explain/preview.js";
import type { ResourceView } from "../../resources/view.js";
import type { ResourceChange } from "../../store/plan.js";
import type { Needs } from "../action.js";
import { unweighedEffects } from "./unweighed.js";

const MAX_ACCESS_CHANGES = 1000;

type Views = readonly [before: ResourceView, after: ResourceView];

export async function accessImpact(
  parts: Needs<"provisioner" | "health">,
  access: Access,
  changes: readonly ResourceChange[],
  views: Views,
): Promise<AccessImpact> {
  const now = await compare(parts, access, views);
  const heldBack: string[] = [];
  for (const { user, states } of now.people) {
    if (states.some(({ view, capacities }) => laterCapacitiesOf(view, user, capacities).length > 0))
      heldBack.push(user);
    await nextTurn();
  }
  const then = await compare(parts, access, [asLater(views[0]), asLater(views[1])], heldBack);
  const listed = new Set(now.changes.map((each) => JSON.stringify(each)));
  const later = then.changes.filter((each) => !listed.has(JSON.stringify(each)));

  const all = [
    ...groupBy(
      [...now.changes, ...later.map((each) => ({ ...each, later: true }))],
      ({ user }) => user,
    ),
  ]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .flatMap(([, own]) => own);
  const unweighed = await Promise.all(changes.map((each) => unweighedEffects(parts, each, views)));
  return {
    changes: all.slice(0, MAX_ACCESS_CHANGES),
    truncated: all.length > MAX_ACCESS_CHANGES,
    unknown: [...new Set([...now.unknown, ...then.unknown, ...unweighed.flat()])],
  };
}

async function compare(
  { provisioner }: Needs<"provisioner">,
  access: Access,
  views: Views,
  users?: string[],
): Promise<ObjectChanges & { people: Comparison[] }> {
  const people: Comparison[] = [];
  const changes: AccessChange[] = [];
  if (users?.length === 0) return { people, changes, unknown: [] };
  const changesOf = accessChanges(...views);
  for (const person of comparePeople(...views, users)) {
    people.push(person);
    changes.push(...changesOf(person).slice(0, MAX_ACCESS_CHANGES + 1));
    if (changes.length > MAX_ACCESS_CHANGES) break;
    await nextTurn();
  }

  if (!allowsRule(access, "db_object_import_rule", "readnosecrets")) {
    const gap = "without read on db_object_import_rule, gains and losses on objects are left out";
    const hasObjects = managedIn(views[1]).length > 0;
    return { people, changes, unknown: hasObjects ? [gap] : [] };
  }
  const onObjects = await previewObjects(provisioner, views, people);
  return { people, changes: [...changes, ...onObjects.changes], unknown: onObjects.unknown };
}
