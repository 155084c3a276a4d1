import type { RecordedTransaction } from "../../audit/outbox.js";
import type { Actor } from "../../audit/resource-changes.js";
import type { Device } from "../../identity/mfa/records.js";
import { forgetHistory } from "../../repl/stored-history.js";
import type { Needs } from "../action.js";
import { deviceFields } from "../mfa/challenges.js";

/** Deletes what is kept beside a user. A later one of the name could use none of it, but it is private. */
export async function forgetUser(
  transaction: RecordedTransaction,
  parts: Needs<"mfa" | "passwords">,
  actor: Actor,
  name: string,
): Promise<void> {
  parts.passwords.remove(transaction, name);
  forgetHistory(transaction, name);
  await removeDevices(transaction, parts, actor, name);
}

/** Takes away a user's devices, challenges and lock-out. Gives the number of devices. */
export async function removeDevices(
  transaction: RecordedTransaction,
  { mfa }: Needs<"mfa">,
  actor: Actor,
  name: string,
): Promise<number> {
  const devices = await mfa.records.erase(transaction, name);
  recordRemoval(transaction, actor, name, devices);
  return devices.length;
}

/** For local users who have expired, or whom release 0.1.0 removed. */
export function forgetGoneUsers({ mfa, outbox }: Needs<"mfa" | "outbox">): Promise<void> {
  const forget = async (transaction: RecordedTransaction): Promise<void> => {
    for (const { user, devices } of await mfa.records.prune(transaction)) {
      recordRemoval(transaction, { user: "system", user_kind: 3 }, user, devices);
    }
  };
  // A server must start although its log cannot be written.
  return outbox.transact(forget, { despiteLog: true });
}

function recordRemoval(
  { record }: RecordedTransaction,
  actor: Actor,
  name: string,
  devices: readonly Device[],
): void {
  for (const device of devices) {
    record({ event: "mfa.delete", ...actor, name, ...deviceFields(device) });
  }
}
