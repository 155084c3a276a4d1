import { setImmediate as nextTurn } from "node:timers/promises";
import { groupBy } from "../../common/group-by.js";
import type { AccessChange, AccessImpact } from "../../contract/holding.js";
import type { Access } from "../../policy/access.js";
import { accessChanges, comparePeople, type Comparison } from "../../policy/impact.js";
import { allowsRule } from "../../policy/rules.js";
import { previewObjects } from "../../provision/explain/preview.js";
import { isConnector, listConnectors, writtenRoles } from "../../resources/connectors.js";
import { formatId, idOf } from "../../resources/kinds.js";
import type { ResourceView } from "../../resources/view.js";
import type { ResourceChange } from "../../store/plan.js";
import type { Needs } from "../action.js";

// A preview: the difference between what everyone holds before a change and after it.

const MAX_ACCESS_CHANGES = 1000;

export async function accessImpact(
  { provisioner }: Needs<"provisioner">,
  access: Access,
  changes: readonly ResourceChange[],
  views: readonly [before: ResourceView, after: ResourceView],
): Promise<AccessImpact> {
  const changesOf = accessChanges(...views);
  const people: Comparison[] = [];
  const found: AccessChange[] = [];
  for (const person of comparePeople(...views)) {
    people.push(person);
    found.push(...changesOf(person).slice(0, MAX_ACCESS_CHANGES + 1));
    if (found.length > MAX_ACCESS_CHANGES) break;
    await nextTurn();
  }

  const onObjects = allowsRule(access, "db_object_import_rule", "readnosecrets")
    ? await previewObjects(provisioner, views, people)
    : {
        changes: [],
        unknown: views[1].list("db").some(({ spec }) => spec.admin_user?.name)
          ? [WITHOUT_RULES]
          : [],
      };
  const all = [...groupBy([...found, ...onObjects.changes], ({ user }) => user)]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .flatMap(([, own]) => own);
  return {
    changes: all.slice(0, MAX_ACCESS_CHANGES),
    truncated: all.length > MAX_ACCESS_CHANGES,
    unknown: [
      ...onObjects.unknown,
      ...changes.flatMap((change) => unknownEffects(change, views[1])),
    ],
  };
}

const WITHOUT_RULES =
  "without read on db_object_import_rule, gains and losses on objects are left out";

/** What a change does to access that no look at today's users and databases can show. */
function unknownEffects(change: ResourceChange, view: ResourceView): string[] {
  const { kind, name, before, after } = change;
  const id = formatId(change);
  const resource = after ?? before;
  if (resource && (isConnector(resource) || kind === "login_rule")) {
    return [
      `${id} shapes each later login by single sign-on, and what people will get then is not known`,
    ];
  }
  if (before?.kind === "db" && after?.kind === "db" && before.spec.uri !== after.spec.uri) {
    return [`${id} would name another address, and what its accounts may do there is not known`];
  }
  const givers =
    kind === "role" ? listConnectors(view).filter((each) => writtenRoles(each).includes(name)) : [];
  return givers.map(
    (giver) => `${formatId(idOf(giver))} gives ${id} at login, also to people who have no user now`,
  );
}
