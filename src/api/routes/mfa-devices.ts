import { formatDuration, MINUTE } from "../../common/duration.js";
import { PosternError } from "../../common/errors.js";
import { quote } from "../../common/suggest.js";
import { MfaChallenge, MfaDevices, NewDevice } from "../../contract/mfa.js";
import { findDevice, isLocked, requireAnother, requireRoom } from "../../identity/mfa/devices.js";
import type { Device, MfaRecord } from "../../identity/mfa/records.js";
import { mfaRules } from "../../policy/mfa.js";
import { requireRule } from "../../policy/rules.js";
import { connectorOf } from "../../resources/accounts.js";
import type { User } from "../../resources/kinds.js";
import { requireAuditLog } from "../audited.js";
import { actorFields, type Caller } from "../caller.js";
import type { ApiContext } from "../context.js";
import { underRule } from "../mfa/admin-actions.js";
import { deviceFields, presented } from "../mfa/challenges.js";
import { confirm, demandOf, type Need } from "../mfa/confirm.js";
import { resetDevices } from "../mfa/reset.js";
import { route, type App } from "../route.js";
import { endLogins, userFor } from "../user-admin.js";
import { ByName } from "./params.js";

const path = "/v1/mfa/devices";
const ofUser = { path: "/v1/users/:name/mfa", params: ByName };
const FRESH_LOGIN = 10 * MINUTE;

export function mfaDeviceRoutes(app: App, context: ApiContext): void {
  const { mfa, registry, audit } = context;

  route(
    app,
    { method: "GET", path, summary: "List one's own MFA devices", response: MfaDevices },
    ({ caller }) => devicesOf(context, ownUser(context, caller)),
  );

  route(
    app,
    {
      method: "POST",
      path,
      summary: "Get the challenge whose answer adds an MFA device",
      body: NewDevice,
      response: MfaChallenge,
      adminAction: false,
    },
    async ({ caller, body }) => {
      const user = ownUser(context, caller);
      const record = await mfa.records.of(user);
      // Ahead of the prompt, so that no code is spent on a refusal.
      requireRoom(record, body.name);
      mfa.typesFor(body.type);
      const need = manageNeed("add a device", "add");
      if (record.devices.length > 0) await confirm(context, caller, need);
      else requireFreshLogin(caller);
      requireAuditLog(context);
      const demand = demandOf(caller, { ...need, actions: [] });
      return presented(context, caller, await mfa.openEnrolment(user, demand, record, body));
    },
  );

  route(
    app,
    {
      method: "DELETE",
      path: `${path}/:name`,
      summary: "Remove one of one's own MFA devices, by name or ID",
      params: ByName,
      adminAction: false,
    },
    async ({ caller, params }) => {
      const user = ownUser(context, caller);
      const { id, name } = removable(context, user, await mfa.records.of(user), params.name);
      const shown = await confirm(context, caller, manageNeed(`remove ${quote(name)}`, id));
      requireAuditLog(context);
      const removed = await mfa.records.update(user, (record) => {
        const device = removable(context, user, record, id);
        record.devices = record.devices.filter((each) => each !== device);
        return device;
      });
      const actor = actorFields({ ...caller, mfaDevice: shown.id });
      await audit.log.record({ event: "mfa.delete", ...actor, ...deviceFields(removed) });
    },
  );

  route(
    app,
    { ...ofUser, method: "GET", summary: "List a user's MFA devices", response: MfaDevices },
    ({ caller, params }) => devicesOf(context, userFor(context, caller, params.name, "read")),
  );

  route(
    app,
    {
      ...ofUser,
      method: "DELETE",
      summary: "Remove a user's MFA devices, and end their logins",
      adminAction: underRule("user", "update"),
    },
    async ({ caller, params: { name } }) => {
      requireRule(caller.access, "user", "update", { resource: registry.get("user", name) });
      // Between two logins, a user of single sign-on has devices but no resource.
      const removed = await resetDevices(context, caller, name);
      if (removed === 0) userFor(context, caller, name, "update");
      else await endLogins(context, name, "your MFA devices were reset");
    },
  );
}

function manageNeed(purpose: string, action: string): Need {
  return { scope: "MANAGE_DEVICES", purpose, actions: [action] };
}

function ownUser({ registry }: ApiContext, { access: { identity } }: Caller): User {
  const user = identity.impersonator === undefined && registry.get("user", identity.user);
  if (user) return user;
  throw new PosternError(
    "access_denied",
    "access denied: this identity has no MFA devices of its own",
    "Log in as yourself, or name a user: `postern mfa ls --user NAME`.",
  );
}

/** A first device has no other to vouch for it, and a login that was stolen must not add one. */
function requireFreshLogin({ access: { identity } }: Caller): void {
  if (Date.now() - identity.issued.getTime() <= FRESH_LOGIN) return;
  throw new PosternError(
    "access_denied",
    `access denied: a first MFA device can be added only within ${formatDuration(FRESH_LOGIN)} of logging in`,
    "Log in again (`postern login --force`), then add it.",
  );
}

function removable(
  { mfa, registry }: ApiContext,
  user: User,
  record: MfaRecord,
  nameOrId: string,
): Device {
  const device = findDevice(record, nameOrId);
  const { atLogin, types } = mfaRules(registry);
  if (atLogin === "always" && connectorOf(user) === undefined) {
    requireAnother(record, device, (other) => types.includes(other.type) && mfa.isUsable(other));
  }
  return device;
}

async function devicesOf({ mfa, registry }: ApiContext, user: User): Promise<MfaDevices> {
  const devices = (await mfa.records.of(user)).devices.map((device) => ({
    id: device.id,
    name: device.name,
    type: device.type,
    added_at: new Date(device.added).toISOString(),
    last_used: new Date(device.lastUsed).toISOString(),
    locked: isLocked(registry, device),
  }));
  return { devices, allowed_types: mfa.offeredTypes };
}
