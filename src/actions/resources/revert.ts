import type { Access } from "../../policy/access.js";
import { isConnector, type Connector } from "../../resources/connectors.js";
import { formatId, idOf } from "../../resources/kinds.js";
import { secretsOf } from "../../resources/secrets.js";
import type { ResourceView } from "../../resources/view.js";
import type { ResourceChange } from "../../store/plan.js";
import type { AppliedChange, Registry } from "../../store/registry.js";
import { narrowed, planRevert, type SkipReason } from "../../store/revert.js";
import type { Action, Changing } from "../action.js";
import { actorOf } from "../caller.js";
import { confirmAdmin } from "../mfa/admin.js";
import { changeOrRefuse, refuse } from "../refuse.js";
import { applyChange, previewChange } from "./change.js";
import { nothingReadable } from "./journal.js";
import { maySee, outcomeOf } from "./outcome.js";

const SKIPPED: Readonly<Record<SkipReason, string>> = {
  already_reverted: "is already as it was before this change",
  changed_since: "has changed since, and is left as it is; --force overwrites it",
  set_in_config_file: "is now set by the config file, and is left as it is",
  expired: "had a version that has expired since, and is left as it is",
  secret_only: "had only a secret changed, and the journal keeps no connector's secrets",
};

export const revertChange: Action<
  "POST /v1/changes/:id/revert",
  Changing | "log" | "limits" | "provisioner" | "health"
> = async (parts, asker, { id, only = [], force = false, preview = false }) => {
  const { registry } = parts;
  const caller = preview ? asker : await confirmAdmin(parts, asker);
  const event = preview ? "change.preview" : "change.revert";
  const attempt = { event, ...actorOf(caller), reverted_change_id: id } as const;

  const reverted = await revertible(registry, caller.access, id, only).catch((error: unknown) =>
    refuse(parts, error, attempt),
  );
  // A preview changes nothing, but is on record as a revert is.
  const { view, change, skipped, changes } = await changeOrRefuse(
    parts,
    () => attempt,
    async (transaction) => {
      await registry.hold(transaction);
      const view = registry.snapshot();
      const { put, remove, skipped } = planRevert(view, reverted, force);
      const change = { put, remove, replace: true, reverts: id };
      const changes: AppliedChange[] = preview
        ? previewChange(registry, caller, change)
        : await applyChange(transaction, parts, caller, change);
      const resources = [...put.map(idOf), ...remove].map(formatId);
      const success = preview || resources.length > 0;
      const error = success ? undefined : "nothing could be reverted";
      transaction.record({
        ...attempt,
        success,
        error,
        change_id: changes[0]?.changeId,
        resources,
      });
      return { view, change, skipped, changes };
    },
  );

  const outcome = await outcomeOf(parts, caller, change, changes, preview);
  const restoredUsers = outcome.resources.filter(
    ({ kind, action }) => kind === "user" && action === "created",
  );
  return {
    ...outcome,
    skipped,
    warnings: [
      ...skipped.map((each) => `${formatId(each)} ${SKIPPED[each.reason]}`),
      ...restoredUsers.map(
        ({ name }) =>
          `user/${name} comes back without a password; set one with: postern users reset`,
      ),
      ...change.put.filter(isConnector).flatMap((each) => secretsWarning(view, each)),
      ...outcome.warnings,
    ],
  };
};

async function revertible(
  registry: Registry,
  access: Access,
  id: string,
  only: readonly string[],
): Promise<readonly ResourceChange[]> {
  const { changes } = await registry.journal.get(id);
  const visible = changes.filter((change) => maySee(access, change));
  const isWhole = visible.length === changes.length;
  if (visible.length === 0 || (only.length === 0 && !isWhole)) throw nothingReadable();
  return narrowed(visible, only);
}

function secretsWarning(view: ResourceView, restored: Connector): string[] {
  if (secretsOf(restored).size === 0) return [];
  const id = formatId(idOf(restored));
  return view.get(restored.kind, restored.metadata.name) === undefined
    ? [`${id} comes back without its secrets; set them with: postern edit ${id}`]
    : [`${id} keeps its current secrets, as the journal holds none`];
}
