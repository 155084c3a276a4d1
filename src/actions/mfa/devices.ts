import { formatDuration, MINUTE } from "../../common/duration.js";
import { PosternError } from "../../common/errors.js";
import { quote } from "../../common/suggest.js";
import type { Output } from "../../contract/routes.js";
import { findDevice, isLocked, requireAnother, requireRoom } from "../../identity/mfa/devices.js";
import type { Device, MfaRecord } from "../../identity/mfa/records.js";
import { mfaRules } from "../../policy/mfa.js";
import { connectorOf } from "../../resources/accounts.js";
import type { User } from "../../resources/kinds.js";
import type { Action, Changing, Needs } from "../action.js";
import { actorOf, type Caller } from "../caller.js";
import { deviceFields, present } from "./challenges.js";
import { confirm, demandOf, type Need } from "./confirm.js";

const FRESH_LOGIN = 10 * MINUTE;

export const listDevices: Action<"GET /v1/mfa/devices", "registry" | "mfa"> = (parts, caller) =>
  devicesOf(parts, ownUser(parts, caller));

export const addDevice: Action<"POST /v1/mfa/devices", Changing> = async (parts, caller, wish) => {
  const { mfa } = parts;
  const user = ownUser(parts, caller);
  const record = await mfa.records.of(user);
  // Ahead of the prompt, so that no code is spent on a refusal.
  requireRoom(record, wish.name);
  mfa.typesFor(wish.type);
  const need = manageNeed("add a device", "add");
  if (record.devices.length > 0) await confirm(parts, caller, need);
  else requireFreshLogin(caller);
  const demand = demandOf(caller, { ...need, actions: [] });
  return present(parts, caller, (transaction) =>
    mfa.openEnrolment(transaction, user, demand, record, wish),
  );
};

export const removeDevice: Action<"DELETE /v1/mfa/devices/:name", Changing> = async (
  parts,
  caller,
  input,
) => {
  const { mfa, outbox } = parts;
  const user = ownUser(parts, caller);
  const { id, name } = removable(parts, user, await mfa.records.of(user), input.name);
  const shown = await confirm(parts, caller, manageNeed(`remove ${quote(name)}`, id));
  const actor = actorOf({ ...caller, mfaDevice: shown.id });
  await outbox.transact((transaction) =>
    mfa.records.update(transaction, user, (record) => {
      const device = removable(parts, user, record, id);
      record.devices = record.devices.filter((each) => each !== device);
      transaction.record({ event: "mfa.delete", ...actor, ...deviceFields(device) });
    }),
  );
};

export async function devicesOf(
  { mfa, registry }: Needs<"mfa" | "registry">,
  user: User,
): Promise<Output<"GET /v1/mfa/devices">> {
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

function manageNeed(purpose: string, action: string): Need {
  return { scope: "MANAGE_DEVICES", purpose, actions: [action] };
}

function ownUser({ registry }: Needs<"registry">, { access: { identity } }: Caller): User {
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
  { mfa, registry }: Needs<"mfa" | "registry">,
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
