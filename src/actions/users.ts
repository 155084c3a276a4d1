import type { RecordedTransaction } from "../audit/outbox.js";
import { DAY, formatDuration, HOUR } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import { quote } from "../common/suggest.js";
import type { Output } from "../contract/routes.js";
import { hashPassword, type PasswordHash } from "../identity/password-hash.js";
import { loginEnded } from "../identity/web-sessions.js";
import { allowsRule, requireRule } from "../policy/rules.js";
import { connectorOf } from "../resources/accounts.js";
import type { User } from "../resources/kinds.js";
import type { Verb } from "../resources/kinds/verbs.js";
import { checkResource } from "../resources/parse.js";
import type { ResourceView } from "../resources/view.js";
import { notFound } from "../store/plan.js";
import type { Transaction } from "../store/transaction.js";
import type { Action, Changing, Needs } from "./action.js";
import { actorOf, requireSomeRule, type Caller } from "./caller.js";
import { confirmAdmin } from "./mfa/admin.js";
import { devicesOf } from "./mfa/devices.js";
import { applyChange } from "./resources/change.js";
import { forgetUser, removeDevices } from "./resources/removed-users.js";
import { lifetimeOf } from "./times.js";

const LONGEST_INVITATION = 7 * DAY;

/** A password's hash, or else how long an invitation lasts. */
type Secret = PasswordHash | number;
type Enrolling = "passwords" | "publicAddress";
type EndingLogins = "authorities" | "webSessions";

export const listUsers: Action<"GET /v1/users", "registry" | "passwords" | "mfa"> = async (
  { registry, passwords, mfa },
  caller,
) => {
  requireSomeRule(caller, "user", "list");
  const users = registry
    .list("user")
    .filter((resource) => allowsRule(caller.access, "user", "list", { resource }))
    .map(async (user) => ({
      name: user.metadata.name,
      roles: user.spec.roles,
      traits: user.spec.traits ?? {},
      password: await passwords.stateOf(user),
      mfa_devices: (await mfa.records.of(user)).devices.length,
    }));
  return { users: await Promise.all(users) };
};

export const addUser: Action<"POST /v1/users", Changing | Enrolling> = async (
  parts,
  caller,
  { name, roles, traits, ...wish },
) => {
  const { registry, outbox } = parts;
  requireSomeRule(caller, "user", "create");
  const admin = await confirmAdmin(parts, caller);
  const resource = checkResource({ kind: "user", metadata: { name }, spec: { roles, traits } });
  requireRule(caller.access, "user", "create", { resource });
  if (registry.get("user", name) !== undefined) {
    const hint =
      "Change it with `postern users update`, or its password with `postern users reset`.";
    throw new PosternError("already_exists", `user ${quote(name)} already exists`, hint);
  }
  const secret = await secretOf(wish, HOUR);
  return outbox.transact(async (transaction) => {
    const [made] = await applyChange(transaction, parts, admin, {
      put: [resource],
      replace: false,
    });
    return enrol(transaction, parts, admin, made?.after as User, secret);
  });
};

export const updateUser: Action<"PATCH /v1/users/:name", Changing> = async (
  parts,
  caller,
  input,
) => {
  const { registry, outbox } = parts;
  requireSomeRule(caller, "user", "update");
  const admin = await confirmAdmin(parts, caller);
  const user = userFor(registry, caller, input.name, "update");
  const traits = Object.entries({ ...user.spec.traits, ...input.traits }).filter(
    ([, values]) => values.length > 0,
  );
  const spec = {
    ...user.spec,
    roles: input.roles ?? user.spec.roles,
    traits: traits.length > 0 ? Object.fromEntries(traits) : undefined,
  };
  const change = { put: [checkResource({ ...user, spec })], replace: true };
  await outbox.transact((transaction) => applyChange(transaction, parts, admin, change));
};

export const removeUser: Action<"DELETE /v1/users/:name", Changing> = async (
  parts,
  caller,
  { name },
) => {
  const { registry, outbox } = parts;
  requireSomeRule(caller, "user", "delete");
  const admin = await confirmAdmin(parts, caller);
  const user = userFor(registry, caller, name, "delete");
  await outbox.transact(async (transaction) => {
    await applyChange(transaction, parts, admin, {
      remove: [{ kind: "user", name }],
      replace: false,
    });
    // Unlike `rm user/NAME`, this is for good for a temporary user too.
    if (connectorOf(user)) await forgetUser(transaction, parts, actorOf(admin), name);
  });
};

export const resetUser: Action<
  "POST /v1/users/:name/reset",
  Changing | Enrolling | EndingLogins
> = async (parts, caller, { name, ...wish }) => {
  const { registry, outbox, passwords } = parts;
  requireSomeRule(caller, "user", "update");
  const admin = await confirmAdmin(parts, caller);
  const user = userFor(registry, caller, name, "update");
  if (connectorOf(user) !== undefined) {
    const message = `user ${quote(name)} logs in by single sign-on, and has no password`;
    throw new PosternError(
      "conflict",
      message,
      "To remove their devices, run `postern mfa reset`.",
    );
  }
  const secret = await secretOf(wish, 8 * HOUR);
  return outbox.transact(async (transaction) => {
    await passwords.hold(transaction, name);
    const hadPassword = ["set", "locked"].includes(await passwords.stateOf(user));
    const enrolment = enrol(transaction, parts, admin, user, secret);
    const devices = await removeDevices(transaction, parts, actorOf(admin), name);
    if (hadPassword || devices > 0) endLogins(transaction, parts, name, "your password was reset");
    return enrolment;
  });
};

export const listUserDevices: Action<"GET /v1/users/:name/mfa", "registry" | "mfa"> = (
  parts,
  caller,
  { name },
) => devicesOf(parts, userFor(parts.registry, caller, name, "read"));

export const resetDevices: Action<"DELETE /v1/users/:name/mfa", Changing | EndingLogins> = async (
  parts,
  caller,
  { name },
) => {
  const { registry, outbox } = parts;
  requireRule(caller.access, "user", "update", { resource: registry.get("user", name) });
  const admin = await confirmAdmin(parts, caller);
  await outbox.transact(async (transaction) => {
    await parts.passwords.hold(transaction, name);
    // Between two logins, a user of single sign-on has devices but no resource.
    const removed = await removeDevices(transaction, parts, actorOf(admin), name);
    if (removed === 0) userFor(registry, caller, name, "update");
    else endLogins(transaction, parts, name, "your MFA devices were reset");
  });
};

/** Only someone who has the verb learns whether the user exists. */
function userFor(registry: ResourceView, { access }: Caller, name: string, verb: Verb): User {
  const resource = registry.get("user", name);
  requireRule(access, "user", verb, { resource });
  if (resource === undefined) throw notFound({ kind: "user", name });
  return resource;
}

async function secretOf(
  { password, invitation_ttl }: { password?: string; invitation_ttl?: string },
  usualTtl: number,
): Promise<Secret> {
  if (password !== undefined) return hashPassword(password);
  return lifetimeOf(invitation_ttl, LONGEST_INVITATION) ?? usualTtl;
}

function enrol(
  transaction: RecordedTransaction,
  { passwords, publicAddress }: Needs<Enrolling>,
  admin: Caller,
  user: User,
  secret: Secret,
): Output<"POST /v1/users"> {
  const keys = { ...actorOf(admin), name: user.metadata.name };
  if (typeof secret !== "number") {
    passwords.set(transaction, user, secret);
    transaction.record({ event: "user.password_change", ...keys });
    return {};
  }
  const end = new Date(Date.now() + secret);
  const expires = end.toISOString();
  const token = passwords.invite(transaction, user, end);
  transaction.record({
    event: "reset_password_token.create",
    ...keys,
    expires,
    ttl: formatDuration(secret),
  });
  return { invitation: { url: `https://${publicAddress}/web/invite/${token}`, expires } };
}

/** Whoever had the old password or device keeps nothing that it got them. */
function endLogins(
  transaction: Transaction,
  { authorities, webSessions }: Needs<EndingLogins>,
  user: string,
  reason: string,
): void {
  // Each server ends the user's database sessions when it hears of this.
  authorities.revocations.revokeAllOf(transaction, user, reason);
  webSessions.endAllOf(transaction, user, loginEnded(reason));
}
