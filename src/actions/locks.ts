import { randomUUID } from "node:crypto";
import { PosternError } from "../common/errors.js";
import type { LockSummary } from "../contract/locks.js";
import type { Input } from "../contract/routes.js";
import { allowsRule } from "../policy/rules.js";
import type { Lock } from "../resources/kinds.js";
import { expiryOf } from "../resources/lifetime.js";
import { checkResource } from "../resources/parse.js";
import type { Action, Changing, Needs } from "./action.js";
import { requireSomeRule } from "./caller.js";
import { confirmAdmin } from "./mfa/admin.js";
import { applyChange } from "./resources/change.js";
import { dateOf, lifetimeOf } from "./times.js";

export const listLocks: Action<"GET /v1/locks", "registry" | "fleet"> = (parts, caller) => {
  requireSomeRule(caller, "lock", "list");
  const locks = parts.registry
    .list("lock")
    .filter((resource) => allowsRule(caller.access, "lock", "list", { resource }));
  return { locks: locks.map((lock) => summaryOf(parts, lock)) };
};

export const addLock: Action<"POST /v1/locks", Changing | "fleet"> = async (
  parts,
  caller,
  input,
) => {
  requireSomeRule(caller, "lock", "create");
  const admin = await confirmAdmin(parts, caller);
  const lock = checkResource({
    kind: "lock",
    metadata: { name: randomUUID() },
    spec: {
      target: input.target,
      message: input.message,
      expires: endOf(input)?.toISOString(),
      created_at: new Date().toISOString(),
      created_by: caller.access.identity.user,
    },
  }) as Lock;
  await parts.outbox.transact((transaction) =>
    applyChange(transaction, parts, admin, { put: [lock], replace: false }),
  );
  return summaryOf(parts, lock);
};

export const liftLock: Action<"DELETE /v1/locks/:name", Changing> = async (
  parts,
  caller,
  { name },
) => {
  requireSomeRule(caller, "lock", "delete");
  const admin = await confirmAdmin(parts, caller);
  const change = { remove: [{ kind: "lock", name } as const], replace: false };
  await parts.outbox.transact((transaction) => applyChange(transaction, parts, admin, change));
};

function endOf({ ttl, expires }: Input<"POST /v1/locks">): Date | undefined {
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

function summaryOf(
  { registry: view, fleet }: Needs<"registry" | "fleet">,
  lock: Lock,
): LockSummary {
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
