// The rules on a user's list of devices.
import { randomUUID } from "node:crypto";
import { PosternError } from "../../common/errors.js";
import { quote } from "../../common/suggest.js";
import type { DeviceType } from "../../policy/mfa.js";
import type { ResourceView } from "../../resources/view.js";
import type { Device, KeyCredential, MfaRecord, TotpSecret } from "./records.js";

const MAX_DEVICES = 20;
const USUAL_NAMES = { totp: "app", webauthn: "key" };

export function isLocked(view: ResourceView, { id }: Device): boolean {
  return view.list("lock").some(({ spec }) => spec.target.mfa_device === id);
}

export function ofType<Type extends DeviceType>(
  devices: readonly Device[],
  type: Type,
): (Device & { type: Type })[] {
  return devices.filter((device): device is Device & { type: Type } => device.type === type);
}

export function findDevice({ devices }: MfaRecord, nameOrId: string): Device {
  const device =
    devices.find(({ id }) => id === nameOrId) ?? devices.find(({ name }) => name === nameOrId);
  if (device !== undefined) return device;
  const hint = "See your devices with `postern mfa ls`.";
  throw new PosternError("not_found", `you have no MFA device ${quote(nameOrId)}`, hint);
}

export function requireRoom({ devices }: MfaRecord, name: string | undefined): void {
  if (devices.length >= MAX_DEVICES) {
    const message = `a user can have ${MAX_DEVICES} MFA devices`;
    throw new PosternError("too_many", message, "Remove one with `postern mfa rm`.");
  }
  if (name !== undefined && /[\p{Cc}\p{Cs}\p{Bidi_Control}]|^\s|\s$|^\.\.?$/u.test(name)) {
    throw new PosternError(
      "invalid_input",
      "a device's name cannot hold a control character, begin or end with a space, or be . or ..",
      "Choose another name.",
    );
  }
  if (name !== undefined && devices.some((device) => device.name === name)) {
    const message = `you already have a device named ${quote(name)}`;
    throw new PosternError("already_exists", message, "Choose another name.");
  }
}

export function addDevice(
  record: MfaRecord,
  secret: TotpSecret | KeyCredential,
  name: string = freeName(record, USUAL_NAMES[secret.type]),
): Device {
  const device = { ...secret, id: randomUUID(), name, added: Date.now(), lastUsed: Date.now() };
  record.devices.push(device);
  return device;
}

/** With no device left, the password alone would be enough to enrol the next. */
export function requireAnother(
  { devices }: MfaRecord,
  leaving: Device,
  counts: (device: Device) => boolean,
): void {
  if (devices.some((device) => device.id !== leaving.id && counts(device))) return;
  throw new PosternError(
    "conflict",
    `${quote(leaving.name)} is your last usable device, and logging in needs one`,
    "Add another first.",
  );
}

function freeName({ devices }: MfaRecord, stem: string): string {
  for (let number = 1; ; number++) {
    const name = number === 1 ? stem : `${stem}-${number}`;
    if (!devices.some((device) => device.name === name)) return name;
  }
}
