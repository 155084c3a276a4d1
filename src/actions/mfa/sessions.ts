// A second factor for one database.
import { MINUTE } from "../../common/duration.js";
import type { Access } from "../../policy/access.js";
import type { DatabaseRoute, Identity } from "../../policy/identity.js";
import { reachableDatabase } from "../../policy/listing.js";
import { sessionMfaDemand, verificationInterval } from "../../policy/mfa.js";
import type { ResourceView } from "../../resources/view.js";
import type { Changing, Needs } from "../action.js";
import type { Caller } from "../caller.js";
import { confirm, shortened, type Need } from "./confirm.js";

const CERTIFICATE_LIFETIME = MINUTE;

export function needsSessionMfa(view: ResourceView, access: Access, route: DatabaseRoute): boolean {
  const database = reachableDatabase(view, access, route.service)?.database;
  return database !== undefined && sessionMfaDemand(view, access, database, route) !== undefined;
}

export function sessionNeed(access: Access, services: string[], isRenewable: boolean): Need {
  return {
    scope: "USER_SESSION",
    purpose: shortened(`connect to ${services.join(", ")}`),
    actions: services,
    reusableFor: isRenewable ? verificationInterval(access) : undefined,
  };
}

export function withSessionMfa(identity: Identity, device: string): Identity {
  return { ...identity, sessionMfa: { device, deadline: identity.expires.toISOString() } };
}

/** What a certificate says once its database has had the second factor that it needs, if any. */
export async function confirmedForDatabase(
  parts: Needs<Changing>,
  caller: Caller,
  subject: Access,
  isRenewable: boolean,
): Promise<Access> {
  const { route, expires } = subject.identity;
  // The local administrator has no device. What it signs is refused when it connects.
  if (route === undefined || caller.access.identity.kind === "system") return subject;
  if (!needsSessionMfa(parts.registry, subject, route)) return subject;
  const need = sessionNeed(subject, [route.service], isRenewable);
  // An impersonator has just confirmed this very request.
  const device = caller.mfaDevice ?? (await confirm(parts, caller, need)).id;
  const end = new Date(Math.min(expires.getTime(), Date.now() + CERTIFICATE_LIFETIME));
  return { ...subject, identity: { ...withSessionMfa(subject.identity, device), expires: end } };
}
