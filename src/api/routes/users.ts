import { DAY, formatDuration, HOUR } from "../../common/duration.js";
import { PosternError } from "../../common/errors.js";
import { quote } from "../../common/suggest.js";
import { Enrolment, NewUser, UserList, UserReset, UserUpdate } from "../../contract/users.js";
import { hashPassword, type PasswordHash } from "../../identity/password-hash.js";
import { allowsRule, mayAllowRule, requireRule, ruleRefusal } from "../../policy/rules.js";
import { connectorOf } from "../../resources/accounts.js";
import type { User } from "../../resources/kinds.js";
import { checkResource } from "../../resources/parse.js";
import { applyChange } from "../apply-change.js";
import { requireAuditLog } from "../audited.js";
import { actorFields, type Caller } from "../caller.js";
import type { ApiContext } from "../context.js";
import { underRule } from "../mfa/admin-actions.js";
import { resetDevices } from "../mfa/reset.js";
import { route, type App } from "../route.js";
import { lifetimeOf } from "../times.js";
import { endLogins, userFor } from "../user-admin.js";
import { ByName } from "./params.js";

const LONGEST_INVITATION = 7 * DAY;
const USERS = "/v1/users";
const oneUser = { path: `${USERS}/:name`, params: ByName };

/** A password's hash, or else how long an invitation lasts. */
type Secret = PasswordHash | number;

export function userRoutes(app: App, context: ApiContext): void {
  const { registry, passwords } = context;

  route(
    app,
    { method: "GET", path: USERS, summary: "List users", response: UserList },
    async ({ caller: { access } }) => {
      if (!mayAllowRule(access, "user", "list")) throw ruleRefusal("user", "list");
      const users = registry
        .list("user")
        .filter((resource) => allowsRule(access, "user", "list", { resource }))
        .map(async (user) => ({
          name: user.metadata.name,
          roles: user.spec.roles,
          traits: user.spec.traits ?? {},
          password: await passwords.stateOf(user),
          mfa_devices: (await context.mfa.records.of(user)).devices.length,
        }));
      return { users: await Promise.all(users) };
    },
  );

  route(
    app,
    {
      method: "POST",
      path: USERS,
      summary: "Add a user, with a password or an invitation",
      body: NewUser,
      adminAction: underRule("user", "create"),
      response: Enrolment,
    },
    async ({ caller, body }) => {
      const { name, roles, traits } = body;
      const resource = checkResource({ kind: "user", metadata: { name }, spec: { roles, traits } });
      requireRule(caller.access, "user", "create", { resource });
      if (registry.get("user", name) !== undefined) {
        const hint =
          "Change it with `postern users update`, or its password with `postern users reset`.";
        throw new PosternError("already_exists", `user ${quote(name)} already exists`, hint);
      }
      const secret = await secretOf(body, HOUR);
      await applyChange(context, caller, { put: [resource], replace: false });
      return enrol(context, caller, userFor(context, caller, name, "create"), secret);
    },
  );

  route(
    app,
    {
      ...oneUser,
      method: "PATCH",
      summary: "Change a user's roles or traits",
      body: UserUpdate,
      adminAction: underRule("user", "update"),
    },
    async ({ caller, params, body }) => {
      const user = userFor(context, caller, params.name, "update");
      const traits = Object.entries({ ...user.spec.traits, ...body.traits }).filter(
        ([, values]) => values.length > 0,
      );
      const spec = {
        ...user.spec,
        roles: body.roles ?? user.spec.roles,
        traits: traits.length > 0 ? Object.fromEntries(traits) : undefined,
      };
      await applyChange(context, caller, {
        put: [checkResource({ ...user, spec })],
        replace: true,
      });
    },
  );

  route(
    app,
    {
      ...oneUser,
      method: "DELETE",
      summary: "Remove a user",
      adminAction: underRule("user", "delete"),
    },
    async ({ caller, params: { name } }) => {
      userFor(context, caller, name, "delete");
      await applyChange(context, caller, { remove: [{ kind: "user", name }], replace: false });
      await passwords.prune();
      await resetDevices(context, caller, name);
    },
  );

  route(
    app,
    {
      method: "POST",
      path: `${oneUser.path}/reset`,
      summary: "Replace a user's password, remove their MFA devices, and end their logins",
      params: ByName,
      body: UserReset,
      adminAction: underRule("user", "update"),
      response: Enrolment,
    },
    async ({ caller, params: { name }, body }) => {
      const user = userFor(context, caller, name, "update");
      if (connectorOf(user) !== undefined) {
        const message = `user ${quote(name)} logs in by single sign-on, and has no password`;
        throw new PosternError(
          "conflict",
          message,
          "To remove their devices, run `postern mfa reset`.",
        );
      }
      const secret = await secretOf(body, 8 * HOUR);
      requireAuditLog(context);
      const hadPassword = ["set", "locked"].includes(await passwords.stateOf(user));
      const enrolment = await enrol(context, caller, user, secret);
      const devices = await resetDevices(context, caller, name);
      if (hadPassword || devices > 0) await endLogins(context, name, "your password was reset");
      return enrolment;
    },
  );
}

async function secretOf(
  { password, invitation_ttl }: UserReset,
  usualTtl: number,
): Promise<Secret> {
  if (password !== undefined) return hashPassword(password);
  return lifetimeOf(invitation_ttl, LONGEST_INVITATION) ?? usualTtl;
}

async function enrol(
  context: ApiContext,
  caller: Caller,
  user: User,
  secret: Secret,
): Promise<Enrolment> {
  const { passwords, audit, publicAddress } = context;
  const event = { ...actorFields(caller), name: user.metadata.name };
  if (typeof secret !== "number") {
    await passwords.set(user, secret);
    await audit.log.record({ event: "user.password_change", ...event });
    return {};
  }
  const end = new Date(Date.now() + secret);
  const expires = end.toISOString();
  const token = await passwords.invite(user, end);
  await audit.log.record({
    event: "reset_password_token.create",
    ...event,
    expires,
    ttl: formatDuration(secret),
  });
  return { invitation: { url: `https://${publicAddress}/web/invite/${token}`, expires } };
}
