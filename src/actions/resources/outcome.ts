import { setImmediate as nextTurn } from "node:timers/promises";
import type { ChangeOutcome, ResourceOutcome } from "../../contract/resources.js";
import type { Access } from "../../policy/access.js";
import { idleFields } from "../../policy/idle-fields.js";
import { allowsRule } from "../../policy/rules.js";
import { isConnector, writtenRoles } from "../../resources/connectors.js";
import { diffOf } from "../../resources/diff.js";
import { formatId, idOf, isSettingKind } from "../../resources/kinds.js";
import { expiryOf } from "../../resources/lifetime.js";
import type { ResourceView } from "../../resources/view.js";
import type { ResourceChange } from "../../store/plan.js";
import type { AppliedChange } from "../../store/registry.js";
import type { Needs } from "../action.js";
import type { Caller } from "../caller.js";
import type { RequestedChange } from "./change.js";
import { accessImpact } from "./impact.js";

/** Says what a change did, or under `dryRun` would do, in terms that the caller may see. */
export async function outcomeOf(
  parts: Needs<"registry" | "provisioner" | "health">,
  caller: Caller,
  change: RequestedChange,
  changes: readonly AppliedChange[],
  dryRun: boolean,
): Promise<ChangeOutcome> {
  const before = parts.registry.snapshot();
  const after = dryRun ? parts.registry.snapshot(changes) : before;
  const outcomes = await describeChanges(caller.access, changes, dryRun);
  const byId = new Map(outcomes.map((each) => [`${each.kind}/${each.name}`, each]));
  const mayExplain = seesPolicy(caller.access);
  const impact =
    dryRun && mayExplain
      ? await accessImpact(parts, caller.access, changes, [before, after])
      : undefined;
  return {
    dry_run: dryRun,
    change_id: changes[0]?.changeId,
    resources: [...(change.put ?? []).map(idOf), ...(change.remove ?? [])].map(
      (id) => byId.get(formatId(id)) ?? { ...id, action: "unchanged" },
    ),
    warnings: [
      ...changes.flatMap((each) => warningsOn(each, mayExplain ? after : undefined)),
      ...(impact?.unknown ?? []),
    ],
    access: impact,
  };
}

export const POLICY_KINDS = ["user", "role", "db"] as const;

/** Whether the caller may read all that decides who reaches which database. */
export function seesPolicy(access: Access): boolean {
  return POLICY_KINDS.every(
    (kind) => allowsRule(access, kind, "list") && allowsRule(access, kind, "readnosecrets"),
  );
}

export function maySee(access: Access, { kind, before, after }: ResourceChange): boolean {
  return [before, after].every(
    (resource) => !resource || allowsRule(access, kind, "readnosecrets", { resource }),
  );
}

export async function describeChanges(
  access: Access,
  changes: readonly ResourceChange[],
  withDiffs: boolean,
): Promise<ResourceOutcome[]> {
  const outcomes: ResourceOutcome[] = [];
  for (const change of changes) {
    const { kind, name, action, before, after } = change;
    const diff = withDiffs && maySee(access, change) ? diffOf(before, after) : undefined;
    outcomes.push({ kind, name, action: action === "deleted" && after ? "reset" : action, diff });
    if (withDiffs) await nextTurn();
  }
  return outcomes;
}

function warningsOn(change: ResourceChange, view: ResourceView | undefined): string[] {
  const { kind, name, after } = change;
  const id = formatId(change);
  if (after !== undefined && expiryOf(after) <= Date.now()) {
    return [
      `${id} expired at ${new Date(expiryOf(after)).toISOString()}, so it ${isSettingKind(kind) ? "gives way to the defaults" : "is gone at once"}`,
    ];
  }
  if (after?.kind === "role") return idleFields(after).map((remark) => `${id}: ${remark}`);
  if (after !== undefined && view !== undefined && isConnector(after)) {
    return writtenRoles(after)
      .filter((role) => view.get("role", role) === undefined)
      .map(
        (role) => `${id} gives the role ${role}, which does not exist, so those logins will fail`,
      );
  }
  if (kind === "role" && after === undefined) {
    const holders = (view?.list("user") ?? []).filter(({ spec }) => spec.roles.includes(name));
    const names = holders.slice(0, 10).map(({ metadata }) => metadata.name);
    const more = holders.length > names.length ? ` and ${holders.length - names.length} more` : "";
    if (names.length > 0)
      return [
        `${id} is still listed by ${names.join(", ")}${more}; its allows and its denies no longer apply`,
      ];
  }
  return [];
}
