import { PosternError } from "../common/errors.js";
import { quote } from "../common/suggest.js";
import { isAbout, personId } from "../resources/accounts.js";
import { isConnector } from "../resources/connectors.js";
import { kindNamed } from "../resources/kind-names.js";
import { formatId, type Resource, type ResourceId } from "../resources/kinds.js";
import { expiryOf } from "../resources/lifetime.js";
import { originOf } from "../resources/origin.js";
import { journalled } from "../resources/secrets.js";
import type { ResourceView } from "../resources/view.js";
import { sameContent, withRevision, type ResourceChange } from "./plan.js";

export interface Revert {
  readonly put: Resource[];
  readonly remove: ResourceId[];
  readonly skipped: (ResourceId & { readonly reason: SkipReason })[];
}

export type SkipReason =
  "already_reverted" | "changed_since" | "set_in_config_file" | "expired" | "secret_only";

/** Keeps the changes that `KIND` or `KIND/NAME` selects. With no selectors, all of them. */
export function narrowed(
  changes: readonly ResourceChange[],
  only: readonly string[],
): readonly ResourceChange[] {
  if (only.length === 0) return changes;
  const selected = only.flatMap((selector) => {
    const [word = "", name] = selector.split("/");
    const kind = kindNamed(word);
    const found = changes.filter((each) => each.kind === kind && (name ?? each.name) === each.name);
    if (found.length > 0) return found;
    throw new PosternError(
      "not_found",
      `this change did not touch ${quote(selector)}`,
      `It touched: ${changes.slice(0, 20).map(formatId).join(", ")}.`,
    );
  });
  return [...new Set(selected)];
}

/** The edit that undoes the changes. Without `force` it leaves what has been changed since. */
export function planRevert(
  view: ResourceView,
  changes: readonly ResourceChange[],
  force: boolean,
): Revert {
  const revert: Revert = { put: [], remove: [], skipped: [] };
  for (const change of changes) {
    const { kind, name, before } = change;
    const current = view.get(kind, name);
    const reason = reasonToSkip(change, journalled(current), force);
    if (reason !== undefined) revert.skipped.push({ kind, name, reason });
    // What has no revision was built in, and comes back when the stored one goes.
    else if (before?.metadata.revision === undefined) revert.remove.push({ kind, name });
    else revert.put.push(withRevision(before, current?.metadata.revision));
  }
  return revert;
}

function reasonToSkip(
  { before, after }: ResourceChange,
  current: Resource | undefined,
  force: boolean,
): SkipReason | undefined {
  if (after !== undefined && isConnector(after) && sameContent(before, after)) return "secret_only";
  if (sameContent(current, before)) return "already_reverted";
  if (
    current !== undefined &&
    originOf(current) === "config-file" &&
    current.metadata.revision === undefined
  ) {
    return "set_in_config_file";
  }
  if (before !== undefined && expiryOf(before) <= Date.now()) return "expired";
  // A user of the same name and roles may yet be someone else.
  const isAnother =
    current?.kind === "user" &&
    after?.kind === "user" &&
    !isAbout(current, { id: personId(after) });
  return force || (sameContent(current, after) && !isAnother) ? undefined : "changed_since";
}
