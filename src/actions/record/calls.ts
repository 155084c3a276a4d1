// The one place where a caller's sensitive reads and refused calls get on record.
import type { Actor } from "../../audit/resource-changes.js";
import { MINUTE } from "../../common/duration.js";
import { toPosternError, type ErrorCode } from "../../common/errors.js";
import type { Input, Output, Route } from "../../contract/routes.js";
import { digestOf } from "../../identity/tokens.js";
import type { Needs } from "../action.js";
import { actorOf, type Caller } from "../caller.js";
import { MfaRequired } from "../mfa/confirm.js";
import { standingOf } from "../refuse.js";
import { ROUTE_CLASSES, type Recorded, type RouteClass } from "./routes.js";

const FOR_LACK_OF_A_RIGHT: readonly ErrorCode[] = [
  "access_denied",
  "locked",
  "mfa_failed",
  "mfa_required",
  "not_authenticated",
  "login_expired",
];
const MAX_NAMES = 20;
const MAX_TEXT = 600;
const SAME_READ_WITHIN = 10 * MINUTE;
/** These choose a part or a form of the same events. */
const NOT_A_FILTER = ["cursor", "limit", "order", "shorten", "buckets", "format"];

/** Runs a call. If it is a sensitive read, that is in the log's file before the answer is handed on. */
export async function onRecord<R extends Route, Result>(
  parts: Needs<"log" | "outbox" | "limits">,
  route: R,
  caller: Caller,
  input: Input<R>,
  call: (caller: Caller) => Result | Promise<Result>,
): Promise<Result> {
  const recorded = recordedOf(route, input);
  if (recorded === undefined || recorded.is === "change" || recorded.hasOwnEvent)
    return call(caller);
  let mfaDevice: string | undefined;
  const result = await call({ ...caller, onConfirmed: (device) => (mfaDevice = device) });
  const keys = { ...actorOf({ ...caller, mfaDevice }), route };
  if (recorded.is === "secret.read") {
    const resources = recorded.given?.(result as Output<R>);
    await parts.log.recordFirst({ event: "secret.read", ...keys, resources });
  } else await recordLogRead(parts, keys, input);
  return result;
}

/** Never rejects: the caller is to hear of the refusal, whatever becomes of its record. */
export async function recordRefusal<R extends Route>(
  { log, limits }: Needs<"log" | "limits">,
  route: R,
  actor: Actor,
  input: Partial<Input<R>>,
  thrown: unknown,
): Promise<void> {
  const recorded = recordedOf(route, input);
  if (recorded === undefined || !isDue(thrown, recorded.hides)) return;
  if (!limits.refusals.admit(actor)) return;
  const { code: cause, message } = toPosternError(thrown);
  const { resources, roles, dry_run } = recorded.tried?.(input) ?? {};
  const tried = { route, resources: some(resources), roles: some(roles), dry_run };
  const why = { success: false, cause, error: message.slice(0, MAX_TEXT) };
  await log.record({ event: "action.refused", ...actor, ...tried, ...why }).catch(() => undefined);
}

function recordedOf<R extends Route>(route: R, input: Partial<Input<R>>): Recorded<R> | undefined {
  const itsClass: RouteClass<R> = ROUTE_CLASSES[route];
  return typeof itsClass === "string" || itsClass.when?.(input) === false ? undefined : itsClass;
}

function isDue(thrown: unknown, hides = false): boolean {
  const standing = standingOf(thrown);
  if (standing !== undefined) return standing === "due";
  // A challenge is no refusal, and has an event of its own.
  if (thrown instanceof MfaRequired) return false;
  const { code } = toPosternError(thrown);
  return FOR_LACK_OF_A_RIGHT.includes(code) || (hides && code === "not_found");
}

/** A page asks again every few seconds, and would fill the log that it shows. */
async function recordLogRead(
  { log, outbox, limits: { logReads } }: Needs<"log" | "outbox" | "limits">,
  keys: Actor & { route: string },
  input: object,
): Promise<void> {
  const asked = Object.entries(input).filter(([key]) => !NOT_A_FILTER.includes(key));
  const same = digestOf(JSON.stringify([{ ...keys, "addr.remote": undefined }, asked]));
  if (Date.now() - (logReads.get(same) ?? 0) < SAME_READ_WITHIN) return;
  // People search for a secret to see whether it has leaked.
  const filter = asked
    .map(([key, value]) => `${key}=${key === "grep" ? "[redacted]" : String(value)}`)
    .join(" ");
  const event = { event: "audit.read", ...keys, filter: filter.slice(0, 4 * MAX_TEXT) } as const;
  // The log is needed most when it is in trouble. The store then keeps the event for it.
  if (log.failure()) await outbox.transact(({ record }) => record(event), { despiteLog: true });
  else await log.recordFirst(event);
  logReads.set(same, Date.now());
}

function some(names: readonly string[] = []): string[] {
  const more = names.length > MAX_NAMES ? [`and ${names.length - MAX_NAMES} more`] : [];
  return [...names.slice(0, MAX_NAMES).map((name) => name.slice(0, MAX_TEXT)), ...more];
}
