import { PosternError } from "../common/errors.js";
import { quote } from "../common/suggest.js";
import type { Lock, User } from "../resources/kinds.js";
import { expiryOf, timeOf } from "../resources/lifetime.js";
import type { ResourceView } from "../resources/view.js";
import type { Identity } from "./identity.js";

/** Throws `locked` if a lock names the person, their impersonator or anything that they hold. */
export function requireUnlocked(
  view: ResourceView,
  identity: Identity,
  user: User,
  roles: readonly string[],
): void {
  const { is_locked, lock_expires, locked_message } = user.spec.status ?? {};
  const until = timeOf(lock_expires, Infinity);
  if (is_locked === true && until > Date.now()) {
    throw locked(
      `user ${quote(identity.user)}`,
      locked_message,
      until,
      "clear spec.status.is_locked",
    );
  }
  for (const lock of view.list("lock")) {
    const target = lockedTarget(lock, identity, roles);
    if (target !== undefined) {
      throw locked(target, lock.spec.message, expiryOf(lock), `remove lock/${lock.metadata.name}`);
    }
  }
}

/** The refusal, if a lock names this agent. */
export function lockOnAgent(view: ResourceView, id: string): PosternError | undefined {
  const lock = view.list("lock").find(({ spec }) => spec.target.server_id === id);
  const remedy = `remove lock/${lock?.metadata.name ?? ""}`;
  return lock && locked(`agent ${id}`, lock.spec.message, expiryOf(lock), remedy);
}

function lockedTarget(
  lock: Lock,
  identity: Identity,
  roles: readonly string[],
): string | undefined {
  const { user, role, access_request: request, mfa_device: device } = lock.spec.target;
  if (user && (user === identity.user || user === identity.impersonator))
    return `user ${quote(user)}`;
  if (role && roles.includes(role)) return `role ${quote(role)}`;
  if (request && identity.accessRequests.includes(request)) return `access request ${request}`;
  if (device && [identity.mfaDevice, identity.sessionMfa?.device].includes(device))
    return `MFA device ${device}`;
  return undefined;
}

function locked(
  target: string,
  message: string | undefined,
  until: number,
  remedy: string,
): PosternError {
  const wait = until === Infinity ? "Ask" : `Wait until ${new Date(until).toISOString()}, or ask`;
  return new PosternError(
    "locked",
    `${target} is locked${message ? `: ${message}` : ""}`,
    `${wait} an administrator to ${remedy}.`,
  );
}
