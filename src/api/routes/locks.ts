import { randomUUID } from "node:crypto";
import { PosternError } from "../../common/errors.js";
import { LockList, LockSummary, NewLock } from "../../contract/locks.js";
import { allowsRule, mayAllowRule, ruleRefusal } from "../../policy/rules.js";
import type { Lock } from "../../resources/kinds.js";
import { expiryOf } from "../../resources/lifetime.js";
import { checkResource } from "../../resources/parse.js";
import { applyChange } from "../apply-change.js";
import type { ApiContext } from "../context.js";
import { underRule } from "../mfa/admin-actions.js";
import { route, type App } from "../route.js";
import { dateOf, lifetimeOf } from "../times.js";
import { ByName } from "./params.js";

const path = "/v1/locks";

export function lockRoutes(app: App, context: ApiContext): void {
  const { registry } = context;

  route(
    app,
    { method: "GET", path, summary: "List the locks in force", response: LockList },
    ({ caller: { access } }) => {
      if (!mayAllowRule(access, "lock", "list")) throw ruleRefusal("lock", "list");
      const locks = registry
        .list("lock")
        .filter((resource) => allowsRule(access, "lock", "list", { resource }));
      return { locks: locks.map((lock) => summaryOf(context, lock)) };
    },
  );

  route(
    app,
    {
      method: "POST",
      path,
      summary: "Set a lock, which refuses new sessions and ends live ones",
      body: NewLock,
      adminAction: underRule("lock", "create"),
      response: LockSummary,
    },
    async ({ caller, body }) => {
      if (!mayAllowRule(caller.access, "lock", "create")) throw ruleRefusal("lock", "create");
      const lock = checkResource({
        kind: "lock",
        metadata: { name: randomUUID() },
        spec: {
          target: body.target,
          message: body.message,
          expires: endOf(body)?.toISOString(),
          created_at: new Date().toISOString(),
          created_by: caller.access.identity.user,
        },
      }) as Lock;
      await applyChange(context, caller, { put: [lock], replace: false });
      return summaryOf(context, lock);
    },
  );

  route(
    app,
    {
      method: "DELETE",
      path: `${path}/:name`,
      summary: "Lift a lock",
      params: ByName,
      adminAction: underRule("lock", "delete"),
    },
    async ({ caller, params: { name } }) => {
      await applyChange(context, caller, { remove: [{ kind: "lock", name }], replace: false });
    },
  );
}

function endOf({ ttl, expires }: NewLock): Date | undefined {
  if (ttl !== undefined && expires !== undefined) {
    throw new PosternError(
      "invalid_input",
      "the lock has both a ttl and an expiry",
      "Give one of the two.",
    );
  }
  const lifetime = lifetimeOf(ttl);
  const end = lifetime === undefined ? dateOf(expires) : new Date(Date.now() + lifetime);
  if (end === undefined || end.getTime() > Date.now()) return end;
  throw new PosternError(
    "invalid_input",
    "the lock's expiry is in the past",
    "Give a later time, or none.",
  );
}

function summaryOf({ registry: view, fleet }: ApiContext, lock: Lock): LockSummary {
  const { target: written, message, created_at, created_by } = lock.spec;
  const { user, role, access_request, mfa_device, server_id } = written;
  const target = { user, role, access_request, mfa_device, server_id };
  const unknown = (["user", "role", "access_request"] as const).flatMap((kind) => {
    const name = target[kind];
    return name && view.get(kind, name) === undefined ? [`${kind}/${name}`] : [];
  });
  if (server_id && !fleet.has(server_id)) unknown.push(`agent/${server_id}`);
  const expires = expiryOf(lock) === Infinity ? undefined : new Date(expiryOf(lock)).toISOString();
  return { name: lock.metadata.name, target, message, expires, created_at, created_by, unknown };
}
