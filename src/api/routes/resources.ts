import { PosternError } from "../../common/errors.js";
import {
  ApplyRequest,
  ChangeOutcome,
  MAX_UPLOAD_BYTES,
  OneResource,
  RemoveQuery,
  ResourceList,
  ResourceListQuery,
  ResourceQuery,
} from "../../contract/resources.js";
import type { Access } from "../../policy/access.js";
import { compileFilter } from "../../policy/filter.js";
import {
  allowsRule,
  mayAllowRule,
  requireRule,
  ruleRefusal,
  type Verb,
} from "../../policy/rules.js";
import { kindGroup, kindNamed } from "../../resources/kind-names.js";
import {
  formatId,
  idOf,
  isSettingKind,
  KINDS,
  type Kind,
  type Resource,
} from "../../resources/kinds.js";
import { createdAt } from "../../resources/lifetime.js";
import { parseOffThread } from "../../resources/parse-thread/start.js";
import { toYaml } from "../../resources/print.js";
import { shown } from "../../resources/secrets.js";
import type { ResourceView } from "../../resources/view.js";
import { notFound, withRevision } from "../../store/plan.js";
import type { RequestedChange } from "../apply-change.js";
import { runChange } from "../change-outcome.js";
import type { ApiContext } from "../context.js";
import { spendProof } from "../mfa/confirm.js";
import { route, type App } from "../route.js";
import { ByKind, ByKindAndName } from "./params.js";

export function resourcesRoutes(app: App, context: ApiContext): void {
  const { registry } = context;

  route(
    app,
    {
      method: "GET",
      path: "/v1/resources/:kind",
      summary: "List the resources of a kind, of `cluster_config` or of `all`",
      params: ByKind,
      query: ResourceListQuery,
      response: ResourceList,
      adminAction: ({ query }) => query.with_secrets === true,
    },
    ({ caller, params, query }) => listResources(registry, caller.access, params.kind, query),
  );

  route(
    app,
    {
      method: "GET",
      path: "/v1/resources/:kind/:name",
      summary: "Get one resource",
      params: ByKindAndName,
      query: ResourceQuery,
      response: OneResource,
      adminAction: ({ query }) => query.with_secrets === true,
    },
    ({ caller, params: { name, ...params }, query }) => {
      const kind = kindNamed(params.kind);
      const found = registry.get(kind, name);
      requireRule(caller.access, kind, readVerb(query.with_secrets), { resource: found });
      if (found === undefined) throw notFound({ kind, name });
      const resource = shown(found, query.with_secrets);
      return { resource, yaml: toYaml([resource]) };
    },
  );

  route(
    app,
    {
      method: "POST",
      path: "/v1/resources",
      summary: "Create or replace the resources in some files, all or nothing",
      body: ApplyRequest,
      response: ChangeOutcome,
      bodyLimit: 1.5 * MAX_UPLOAD_BYTES,
      adminAction({ caller, body }) {
        requireSomeWrite(caller.access);
        return body.dry_run !== true;
      },
    },
    async ({ caller, body }) => {
      requireSomeWrite(caller.access);
      const put = await readResources(body.files);
      const change =
        body.editing === undefined
          ? {
              put: put.map((each) => withoutForeignRevision(registry, each)),
              replace: body.replace === true,
            }
          : edited(registry, put, body.editing);
      const outcome = await runChange(context, caller, change, body.dry_run === true);
      // The revision is not enough: a setting or a preset that is reset has none again.
      if (body.editing !== undefined) await spendProof(context, caller);
      return outcome;
    },
  );

  route(
    app,
    {
      method: "DELETE",
      path: "/v1/resources/:kind/:name",
      summary: "Remove a resource, or reset a setting or a preset role",
      params: ByKindAndName,
      query: RemoveQuery,
      adminAction: ({ query }) => query.dry_run !== true,
      response: ChangeOutcome,
    },
    ({ caller, params, query }) => {
      const id = { kind: kindNamed(params.kind), name: params.name };
      return runChange(context, caller, { remove: [id], replace: false }, query.dry_run === true);
    },
  );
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

function readVerb(withSecrets: boolean | undefined): Verb {
  return withSecrets === true ? "read" : "readnosecrets";
}

function listResources(
  view: ResourceView,
  access: Access,
  word: string,
  query: ResourceListQuery,
): ResourceList {
  const kinds = kindGroup(word) ?? [kindNamed(word)];
  const verbsFor = (kind: Kind): Verb[] => [
    ...(isSettingKind(kind) ? [] : ["list" as const]),
    readVerb(query.with_secrets),
  ];
  const lacking = kinds.flatMap((kind) => {
    const verb = verbsFor(kind).find((each) => !mayAllowRule(access, kind, each));
    return verb === undefined ? [] : [{ kind, verb }];
  });
  if (lacking[0] !== undefined && lacking.length === kinds.length)
    throw ruleRefusal(lacking[0].kind, lacking[0].verb);

  const passes = compileFilter(query);
  const resources = kinds.flatMap((kind) =>
    view
      .list(kind)
      .filter(
        (resource) =>
          passes(resource) &&
          verbsFor(kind).every((verb) => allowsRule(access, kind, verb, { resource })),
      ),
  );
  return {
    resources: resources.map((resource) => shown(resource, query.with_secrets)),
    omitted_kinds: lacking.map(({ kind }) => kind),
  };
}

async function readResources(files: ApplyRequest["files"]): Promise<Resource[]> {
  const placed = await parseOffThread(
    files.map(({ name, content, encoding }) => ({
      name,
      bytes: Buffer.from(content, encoding === "base64" ? "base64" : "utf8"),
    })),
  );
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
    throw new PosternError(
      "invalid_input",
      `${request.place}: an access_request cannot be written from a file, which would bypass its review`,
      "Use: postern request create",
    );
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

function edited(
  view: ResourceView,
  put: readonly Resource[],
  editing: NonNullable<ApplyRequest["editing"]>,
): RequestedChange {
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
