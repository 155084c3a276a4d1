import { csvLine } from "../../common/csv.js";
import { PosternError, toPosternError } from "../../common/errors.js";
import {
  JournalChange,
  JournalChanges,
  RevertOutcome,
  RevertRequest,
} from "../../contract/changes.js";
import type { Access } from "../../policy/access.js";
import { allowsRule } from "../../policy/rules.js";
import { isConnector, type Connector } from "../../resources/connectors.js";
import { formatId, idOf, KINDS } from "../../resources/kinds.js";
import { secretsOf } from "../../resources/secrets.js";
import type { ResourceView } from "../../resources/view.js";
import { revertsOf, type JournalEntry } from "../../store/journal.js";
import type { ResourceChange } from "../../store/plan.js";
import { narrowed, planRevert, type SkipReason } from "../../store/revert.js";
import { actorFields, type Caller } from "../caller.js";
import { describeChanges, maySee, runChange } from "../change-outcome.js";
import type { ApiContext } from "../context.js";
import { route, type App } from "../route.js";
import { ById } from "./params.js";

const SKIPPED: Readonly<Record<SkipReason, string>> = {
  already_reverted: "is already as it was before this change",
  changed_since: "has changed since, and is left as it is; --force overwrites it",
  set_in_config_file: "is now set by the config file, and is left as it is",
  expired: "had a version that has expired since, and is left as it is",
  secret_only: "had only a secret changed, and the journal keeps no connector's secrets",
};

export function changesRoutes(app: App, context: ApiContext): void {
  route(
    app,
    {
      method: "GET",
      path: "/v1/changes",
      summary: "List the last seven days' changes, newest first",
      response: JournalChanges,
    },
    async ({ caller }) => ({ changes: await listChanges(context, caller.access) }),
  );

  route(
    app,
    {
      method: "GET",
      path: "/v1/changes.csv",
      summary: "Export the changes, a row for each resource",
      produces: "text/csv; charset=utf-8",
    },
    async ({ caller, reply }) => {
      const rows = (await listChanges(context, caller.access)).flatMap(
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
      reply.header("content-disposition", 'attachment; filename="changes.csv"');
      return [["id", "time", "actor", "action", "kind", "name", "status", "reverts"], ...rows]
        .map((row) => csvLine(row))
        .join("");
    },
  );

  route(
    app,
    {
      method: "GET",
      path: "/v1/changes/:id",
      summary: "Show one change with its diffs",
      params: ById,
      response: JournalChange,
    },
    async ({ caller: { access }, params }) => {
      const { entry, changes } = await readableChange(context, access, params.id);
      const visible = changes.filter((change) => maySee(access, change));
      const summarize = summarizer(await context.registry.journal.list());
      return { ...summarize(entry), resources: await describeChanges(access, visible, true) };
    },
  );

  route(
    app,
    {
      method: "POST",
      path: "/v1/changes/:id/revert",
      summary: "Revert a change, wholly or in part, or preview that",
      params: ById,
      body: RevertRequest,
      adminAction: ({ body }) => body.preview !== true,
      response: RevertOutcome,
    },
    async ({ caller, params, body }) => {
      const event = body.preview === true ? "change.preview" : "change.revert";
      const fields = { ...actorFields(caller), event, reverted_change_id: params.id } as const;
      let outcome: RevertOutcome;
      try {
        outcome = await revert(context, caller, params.id, body);
      } catch (error) {
        await context.audit.log.record({
          ...fields,
          success: false,
          error: toPosternError(error).message,
        });
        throw error;
      }
      const success = outcome.resources.length > 0 || outcome.dry_run;
      await context.audit.log.record({
        ...fields,
        success,
        error: success ? undefined : "nothing could be reverted",
        change_id: outcome.change_id,
        resources: outcome.resources.map(({ kind, name }) => `${kind}/${name}`),
      });
      return outcome;
    },
  );
}

/** The journal has no rule of its own: people see the changes to what they may read. */
function nothingReadable(): PosternError {
  return new PosternError(
    "access_denied",
    "access denied: your roles do not allow reading the resources in the change journal",
    "Ask an administrator for a role such as editor.",
  );
}

async function listChanges({ registry }: ApiContext, access: Access): Promise<JournalChange[]> {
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

async function readableChange(
  { registry }: ApiContext,
  access: Access,
  id: string,
): Promise<{ entry: JournalEntry; changes: ResourceChange[] }> {
  const found = await registry.journal.get(id);
  if (!found.changes.some((change) => maySee(access, change))) throw nothingReadable();
  return found;
}

async function revert(
  context: ApiContext,
  caller: Caller,
  id: string,
  { only = [], force = false, preview = false }: RevertRequest,
): Promise<RevertOutcome> {
  const { registry } = context;
  const { changes } = await readableChange(context, caller.access, id);
  const visible = changes.filter((change) => maySee(caller.access, change));
  if (only.length === 0 && visible.length < changes.length) throw nothingReadable();

  const view = registry.snapshot();
  const { put, remove, skipped } = planRevert(view, narrowed(visible, only), force);
  const guard = (): void => {
    const ids = [...put.map(idOf), ...remove];
    if (ids.every(({ kind, name }) => registry.get(kind, name) === view.get(kind, name))) return;
    throw new PosternError("conflict", "another change came first", "Try again.");
  };
  const outcome = await runChange(
    context,
    caller,
    { put, remove, replace: true, reverts: id, guard },
    preview,
  );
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
      ...put.filter(isConnector).flatMap((each) => secretsWarning(view, each)),
      ...outcome.warnings,
    ],
  };
}

function secretsWarning(view: ResourceView, restored: Connector): string[] {
  if (secretsOf(restored).size === 0) return [];
  const id = formatId(idOf(restored));
  return view.get(restored.kind, restored.metadata.name) === undefined
    ? [`${id} comes back without its secrets; set them with: postern edit ${id}`]
    : [`${id} keeps its current secrets, as the journal holds none`];
}
