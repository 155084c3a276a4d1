import { requireAuditLog } from "../audited.js";
import { actorFields, type Caller } from "../caller.js";
import type { ApiContext } from "../context.js";
import { deviceFields } from "./challenges.js";

/** Takes away a user's devices, challenges and lock-out. Gives the number of devices. */
export async function resetDevices(
  context: ApiContext,
  caller: Caller,
  name: string,
): Promise<number> {
  requireAuditLog(context);
  const devices = await context.mfa.records.erase(name);
  const event = { event: "mfa.delete", ...actorFields(caller), name } as const;
  await Promise.all(
    devices.map((device) => context.audit.log.record({ ...event, ...deviceFields(device) })),
  );
  return devices.length;
}
