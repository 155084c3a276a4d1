import { csvLine } from "../../common/csv.js";
import { PosternError } from "../../common/errors.js";
import type { JournalChange } from "../../contract/changes.js";
import type { Access } from "../../policy/access.js";
import { allowsRule } from "../../policy/rules.js";
import { KINDS } from "../../resources/kinds.js";
import { revertsOf, type JournalEntry } from "../../store/journal.js";
import type { Registry } from "../../store/registry.js";
import type { Action } from "../action.js";
import { describeChanges, maySee } from "./outcome.js";

export const listChanges: Action<"GET /v1/changes", "registry"> = async (
  { registry },
  { access },
) => ({ changes: await readableChanges(registry, access) });

export const exportChanges: Action<"GET /v1/changes.csv", "registry"> = async (
  { registry },
  { access },
) => {
  const rows = (await readableChanges(registry, access)).flatMap(
    ({ id, time, actor, status, reverts = "", resources }) =>
      resources.map(({ action, kind, name }) => [
        id,
        time,
        actor,
        action,
        kind,
        name,
        status,
        reverts,
      ]),
  );
  return [["id", "time", "actor", "action", "kind", "name", "status", "reverts"], ...rows]
    .map((row) => csvLine(row))
    .join("");
};

export const showChange: Action<"GET /v1/changes/:id", "registry"> = async (
  { registry },
  { access },
  { id },
) => {
  const { entry, changes } = await registry.journal.get(id);
  const visible = changes.filter((change) => maySee(access, change));
  if (visible.length === 0) throw nothingReadable();
  const summarize = summarizer(await registry.journal.list());
  return { ...summarize(entry), resources: await describeChanges(access, visible, true) };
};

/** The journal has no rule of its own: people see the changes to what they may read. */
export function nothingReadable(): PosternError {
  return new PosternError(
    "access_denied",
    "access denied: your roles do not allow reading the resources in the change journal",
    "Ask an administrator for a role such as editor.",
  );
}

async function readableChanges(registry: Registry, access: Access): Promise<JournalChange[]> {
  const readable: string[] = KINDS.filter(
    (kind) => allowsRule(access, kind, "list") && allowsRule(access, kind, "readnosecrets"),
  );
  if (readable.length === 0) throw nothingReadable();
  const entries = await registry.journal.list();
  return entries
    .map(summarizer(entries))
    .map((change) => ({
      ...change,
      resources: change.resources.filter(({ kind }) => readable.includes(kind)),
    }))
    .filter(({ resources }) => resources.length > 0);
}

function summarizer(entries: readonly JournalEntry[]): (entry: JournalEntry) => JournalChange {
  const reverts = revertsOf(entries);
  return ({ id, time, expires, actor, resources, ...entry }) => {
    const { by = [], undone = new Set() } = reverts.get(id) ?? {};
    const partly = undone.size === 0 ? "applied" : "partly_reverted";
    const status = undone.size === resources.length ? "reverted" : partly;
    return {
      id,
      time,
      expires,
      actor,
      reverts: entry.reverts,
      reverted_by: by,
      status,
      resources: [...resources],
    };
  };
}
