// Works out what a change would do, without doing it.
import { isDeepStrictEqual } from "node:util";
import { PosternError } from "../common/errors.js";
import {
  formatId,
  idOf,
  isSettingKind,
  type Resource,
  type ResourceId,
} from "../resources/kinds.js";
import { nextRevision } from "../resources/lifetime.js";
import { originOf, withDynamicOrigin, withOrigin } from "../resources/origin.js";
import { holdsSecrets, restoreSecrets, shown } from "../resources/secrets.js";

export interface Edit {
  /** Checked resources. One that has a `metadata.revision` replaces only that revision. */
  readonly put?: readonly Resource[];
  readonly remove?: readonly ResourceId[];
  /** Whether a resource may take the place of one with its name. */
  readonly replace: boolean;
  /** Whether the actor may read this stored resource's secrets. By default they may. */
  readonly readsSecrets?: (stored: Resource) => boolean;
  /** The journal entry that this edit undoes. */
  readonly reverts?: string;
  /** Set by discovery alone. Anyone else who changes one of its databases takes that over. */
  readonly discovered?: boolean;
}

export interface ResourceChange extends ResourceId {
  readonly action: "created" | "updated" | "deleted";
  readonly before?: Resource;
  /** After a deletion, the built-in resource that takes over, if there is one. */
  readonly after?: Resource;
}

/** What each source has under one name. The first that has something is in force. */
export interface Layers {
  readonly fixed?: Resource;
  readonly stored?: Resource;
  readonly builtIn?: Resource;
}

/** Leaves out what would stay as it is. */
export function planEdit(edit: Edit, layersOf: (id: ResourceId) => Layers): ResourceChange[] {
  const { put = [], remove = [] } = edit;
  const seen = new Set<string>();
  for (const id of [...put.map(idOf), ...remove].map(formatId)) {
    if (seen.has(id)) throw new PosternError("invalid_input", `${id} is given twice`, "Keep one.");
    seen.add(id);
  }
  return [
    ...put.flatMap((resource) => planPut(resource, layersOf(idOf(resource)), edit) ?? []),
    ...remove.flatMap((id) => planRemoval(id, layersOf(id)) ?? []),
  ];
}

/** Whether two resources say the same, whatever their revisions. */
export function sameContent(a: Resource | undefined, b: Resource | undefined): boolean {
  // Through JSON, since a field that is undefined is the same as one that is absent.
  const content = (resource: Resource | undefined): unknown =>
    resource && JSON.parse(JSON.stringify(withRevision(resource, undefined)));
  return isDeepStrictEqual(content(a), content(b));
}

export function withRevision(resource: Resource, revision: string | undefined): Resource {
  // Always the last key, or `get` would print another text after a restart.
  const metadata = { ...resource.metadata };
  delete metadata.revision;
  return { ...resource, metadata: { ...metadata, revision } };
}

function planPut(
  given: Resource,
  { fixed, stored, builtIn }: Layers,
  edit: Edit,
): ResourceChange | undefined {
  const id = idOf(given);
  if (fixed !== undefined) {
    // So that what `get all` printed can be applied again.
    if (edit.replace && sameContent(given, shown(fixed))) return undefined;
    throw setInConfigFile(id);
  }
  const before = stored ?? builtIn;
  const isUnsetSetting = stored === undefined && isSettingKind(id.kind);
  if (before !== undefined && !edit.replace && !isUnsetSetting) {
    throw new PosternError(
      "already_exists",
      `${formatId(id)} already exists`,
      "To replace it, use create -f or edit.",
    );
  }
  if (sameContent(given, builtIn)) {
    return stored && planRemoval(id, { stored: requireRevision(given, stored), builtIn });
  }

  // So that applying what `get all` printed does not take a database from discovery.
  if (stored && originOf(stored) === "cloud" && sameContent(given, stored)) return undefined;

  const mayRead = stored === undefined || (edit.readsSecrets?.(stored) ?? true);
  const whole = restoreSecrets(given, stored, mayRead, edit.reverts !== undefined);
  const after = edit.discovered ? withOrigin(whole, "cloud") : withDynamicOrigin(whole);
  // "Unchanged" would tell someone who may not read a password that they have guessed it.
  if (sameContent(after, stored) && (mayRead || !holdsSecrets(given))) return undefined;
  requireRevision(given, stored);
  return {
    ...id,
    action: before === undefined ? "created" : "updated",
    before,
    after: withRevision(after, nextRevision(stored)),
  };
}

function requireRevision(given: Resource, stored: Resource | undefined): Resource | undefined {
  const { revision } = given.metadata;
  if (revision === undefined || revision === stored?.metadata.revision) return stored;
  throw new PosternError(
    "conflict",
    `${formatId(idOf(given))} has been ${stored === undefined ? "deleted" : "changed"} since revision ${revision} was read`,
    "Get it again and redo your edit, or remove metadata.revision to overwrite the other change.",
  );
}

function planRemoval(
  id: ResourceId,
  { fixed, stored, builtIn }: Layers,
): ResourceChange | undefined {
  if (fixed !== undefined) throw setInConfigFile(id);
  if (stored !== undefined) return { ...id, action: "deleted", before: stored, after: builtIn };
  if (builtIn === undefined) throw notFound(id);
  if (isSettingKind(id.kind)) return undefined;
  throw new PosternError(
    "conflict",
    `${formatId(id)} is built in and cannot be removed`,
    id.kind === "role"
      ? "Take it from the users who have it, or replace it with create -f."
      : "Replace it with create -f.",
  );
}

export function notFound(id: ResourceId): PosternError {
  return new PosternError(
    "not_found",
    `${formatId(id)} does not exist`,
    `See what there is with: postern get ${id.kind}`,
  );
}

function setInConfigFile(id: ResourceId): PosternError {
  return new PosternError(
    "conflict",
    `${formatId(id)} is set by the server's ${id.kind === "db" ? "or an agent's " : ""}config file and cannot be changed dynamically`,
    "Change it in the config file, or remove it from there, and send that process SIGHUP.",
  );
}
