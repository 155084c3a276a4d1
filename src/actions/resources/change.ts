// Checks a change to resources against the caller's rules, and makes or previews it.
import type { RecordedTransaction } from "../../audit/outbox.js";
import { changeResources } from "../../audit/resource-changes.js";
import { PosternError } from "../../common/errors.js";
import { quote, suggest } from "../../common/suggest.js";
import { requireInPerson } from "../../identity/access-requests.js";
import type { Access } from "../../policy/access.js";
import { allowsRule, requireRule } from "../../policy/rules.js";
import { connectorOf } from "../../resources/accounts.js";
import { formatId, idOf, isSettingKind, type Resource } from "../../resources/kinds.js";
import type { ResourceView } from "../../resources/view.js";
import type { Edit, ResourceChange } from "../../store/plan.js";
import type { AppliedChange, Change, Registry } from "../../store/registry.js";
import type { Changing, Needs } from "../action.js";
import { actorOf, type Caller } from "../caller.js";
import { forgetUser } from "./removed-users.js";

export interface RequestedChange extends Omit<Change, "actor" | "readsSecrets" | "skipJournal"> {
  /** Runs when no other change can come between it and the commit. It throws to refuse. */
  readonly guard?: () => void;
}

export async function applyChange(
  transaction: RecordedTransaction,
  parts: Needs<Changing>,
  caller: Caller,
  change: RequestedChange,
): Promise<AppliedChange[]> {
  const { registry } = parts;
  const actor = actorOf(caller);
  await registry.hold(transaction);
  checkChange(registry, caller.access, change);
  const changes = await changeResources(
    transaction,
    registry,
    actor,
    asEditBy(caller.access, change),
  );
  for (const { name, before, after } of changes) {
    // A temporary user is made anew at the next login, and is still asked for their device.
    const isGone = before?.kind === "user" && after === undefined && !connectorOf(before);
    if (isGone) await forgetUser(transaction, parts, actor, name);
  }
  return changes;
}

/** What `applyChange` would do, after the same checks. */
export function previewChange(
  registry: Registry,
  { access }: Caller,
  change: RequestedChange,
): ResourceChange[] {
  checkChange(registry, access, change);
  return registry.plan(asEditBy(access, change));
}

function asEditBy(access: Access, change: RequestedChange): RequestedChange & Edit {
  return {
    ...change,
    readsSecrets: (resource) => allowsRule(access, resource.kind, "read", { resource }),
  };
}

function checkChange(
  view: ResourceView,
  access: Access,
  { put = [], remove = [], replace, guard }: RequestedChange,
): void {
  for (const resource of put) {
    const { kind } = resource;
    const current =
      replace || isSettingKind(kind) ? view.get(kind, resource.metadata.name) : undefined;
    // A `where` must hold for the resource as it is and as it will be.
    if (current !== undefined) requireRule(access, kind, "update", { resource: current });
    requireRule(access, kind, current === undefined ? "create" : "update", { resource });
  }
  for (const { kind, name } of remove) {
    if (kind === "access_request") requireInPerson(access);
    requireRule(access, kind, isSettingKind(kind) ? "update" : "delete", {
      resource: view.get(kind, name),
    });
  }
  guard?.();
  requireKnownRoles(view, put);
}

/** A misspelt role that was meant to deny would go unnoticed. */
function requireKnownRoles(view: ResourceView, put: readonly Resource[]): void {
  const roles = [...view.list("role"), ...put.filter(({ kind }) => kind === "role")];
  const known = new Set(roles.map(({ metadata }) => metadata.name));
  for (const user of put.filter((resource) => resource.kind === "user")) {
    const held = view.get("user", user.metadata.name)?.spec.roles ?? [];
    const unknown = user.spec.roles.find((role) => !known.has(role) && !held.includes(role));
    if (unknown === undefined) continue;
    throw new PosternError(
      "not_found",
      `${formatId(idOf(user))}: spec.roles: the role ${quote(unknown)} does not exist`,
      `${suggest(unknown, [...known])} Or create the role, before or with the user.`,
    );
  }
}
