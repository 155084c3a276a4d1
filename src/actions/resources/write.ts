import { PosternError } from "../../common/errors.js";
import type { ChangeOutcome } from "../../contract/resources.js";
import type { Input } from "../../contract/routes.js";
import type { Access } from "../../policy/access.js";
import { mayAllowRule } from "../../policy/rules.js";
import { kindNamed } from "../../resources/kind-names.js";
import { formatId, idOf, KINDS, type Kind, type Resource } from "../../resources/kinds.js";
import { createdAt } from "../../resources/lifetime.js";
import { parseOffThread } from "../../resources/parse-thread/start.js";
import type { ResourceView } from "../../resources/view.js";
import { withRevision } from "../../store/plan.js";
import type { Action, Changing, Needs } from "../action.js";
import type { Caller } from "../caller.js";
import { confirmAdmin, type Editing } from "../mfa/admin.js";
import { spendProof } from "../mfa/confirm.js";
import { decoded } from "../record/tried.js";
import { asRefusal } from "../refuse.js";
import { applyChange, previewChange, type RequestedChange } from "./change.js";
import { outcomeOf } from "./outcome.js";

type Writing = Changing | "provisioner" | "health";

export const applyResources: Action<"POST /v1/resources", Writing> = async (
  parts,
  caller,
  { files, editing, replace = false, dry_run = false },
) => {
  const { registry } = parts;
  requireSomeWrite(caller.access);
  const admin = dry_run ? caller : await confirmAdmin(parts, caller, editing);
  const put = await readResources(files);
  const change =
    editing === undefined
      ? { put: put.map((each) => withoutForeignRevision(registry, each)), replace }
      : edited(registry, put, editing);
  const outcome = await runChange(parts, admin, change, dry_run);
  // The revision is not enough: a setting or a preset that is reset has none again.
  if (editing !== undefined) await spendProof(parts, admin);
  return outcome;
};

export const removeResource: Action<"DELETE /v1/resources/:kind/:name", Writing> = async (
  parts,
  caller,
  { kind, name, dry_run = false },
) => {
  const admin = dry_run ? caller : await confirmAdmin(parts, caller);
  return runChange(
    parts,
    admin,
    { remove: [{ kind: kindNamed(kind), name }], replace: false },
    dry_run,
  );
};

async function runChange(
  parts: Needs<Writing>,
  caller: Caller,
  change: RequestedChange,
  dryRun: boolean,
): Promise<ChangeOutcome> {
  const { registry, outbox } = parts;
  const changes = dryRun
    ? previewChange(registry, caller, change)
    : await outbox.transact((transaction) => applyChange(transaction, parts, caller, change));
  return outcomeOf(parts, caller, change, changes, dryRun);
}

function requireSomeWrite(access: Access): void {
  const mayWrite = (kind: Kind): boolean =>
    mayAllowRule(access, kind, "create") || mayAllowRule(access, kind, "update");
  if (!KINDS.some(mayWrite)) {
    throw new PosternError(
      "access_denied",
      "access denied: your roles do not allow create or update on any resource",
      "Ask an administrator for a role such as editor.",
    );
  }
}

async function readResources(files: Input<"POST /v1/resources">["files"]): Promise<Resource[]> {
  const placed = await parseOffThread(files.map(decoded));
  if (placed.length === 0) {
    const where = files.length === 1 ? files[0]?.name : undefined;
    throw new PosternError(
      "invalid_input",
      `there are no resources in ${where ?? "these files"}`,
      'A resource starts like "kind: role".',
    );
  }
  const request = placed.find(({ resource }) => resource.kind === "access_request");
  if (request !== undefined) {
    const message = `${request.place}: an access_request cannot be written from a file, which would bypass its review`;
    throw asRefusal(new PosternError("invalid_input", message, "Use: postern request create"));
  }
  return placed.map(({ resource }) => resource);
}

/** A revision from another cluster, or of an earlier resource of this name, says nothing of this one. */
function withoutForeignRevision(view: ResourceView, resource: Resource): Resource {
  const current = view.get(resource.kind, resource.metadata.name);
  const isOurs =
    current !== undefined && createdAt(resource) > 0 && createdAt(resource) === createdAt(current);
  return isOurs ? resource : withRevision(resource, undefined);
}

function edited(view: ResourceView, put: readonly Resource[], editing: Editing): RequestedChange {
  const id = { kind: kindNamed(editing.kind), name: editing.name };
  if (put.some((resource) => formatId(idOf(resource)) !== formatId(id))) {
    throw new PosternError(
      "invalid_input",
      `an edit of ${formatId(id)} cannot rename it or add other resources`,
      "Make those with: postern create",
    );
  }
  return {
    put: put.map((resource) => withRevision(resource, undefined)),
    replace: true,
    guard() {
      if (view.get(id.kind, id.name)?.metadata.revision === editing.revision) return;
      throw new PosternError(
        "conflict",
        `${formatId(id)} has been changed or deleted since you opened it`,
        "Open it again and redo your edit.",
      );
    },
  };
}
