// When a second factor is needed. Checking one is the job of identity/mfa.
import { HOUR, parseDuration } from "../common/duration.js";
import { quote } from "../common/suggest.js";
import type { ClusterAuthPreference, Database } from "../resources/kinds.js";
import { isSessionMfaOn } from "../resources/kinds/mfa-settings.js";
import type { ResourceView } from "../resources/view.js";
import type { Access } from "./access.js";
import type { BoundRole } from "./bound-role.js";
import type { Identity } from "./identity.js";
import { covers, provisions, rolesReaching } from "./reach.js";

const DEFAULT_VERIFICATION_INTERVAL = HOUR;

export type DeviceType = "totp" | "webauthn";

export interface MfaRules {
  readonly atLogin: "always" | "if_enrolled" | "never";
  readonly types: readonly DeviceType[];
  readonly forAdminActions: boolean;
}

export function mfaRules(view: ResourceView): MfaRules {
  return mfaRulesOf(view.setting("cluster_auth_preference"));
}

export function mfaRulesOf({ spec }: ClusterAuthPreference): MfaRules {
  const listed = spec.second_factors ?? [];
  const mode = listed.length > 0 ? "on" : spec.second_factor;
  const words = listed.length > 0 ? listed : [mode];
  const named = [
    ...(words.includes("otp") ? (["totp"] as const) : []),
    ...(words.includes("webauthn") ? (["webauthn"] as const) : []),
  ];
  return {
    atLogin: mode === "off" ? "never" : mode === "optional" ? "if_enrolled" : "always",
    types: named.length > 0 ? named : ["totp", "webauthn"],
    forAdminActions: spec.require_admin_mfa ?? mode !== "off",
  };
}

/** The local administrator and the identities that it signed have no one to ask. */
export function needsAdminMfa(view: ResourceView, { kind, signedLocally }: Identity): boolean {
  return mfaRules(view).forAdminActions && kind !== "system" && signedLocally !== true;
}

/**
 * What asks for a second factor for this connection, in words, if anything does. A name that is
 * left out stands for any that the client may yet choose.
 */
export function sessionMfaDemand(
  view: ResourceView,
  access: Access,
  database: Database,
  { dbUser, dbName }: { dbUser?: string; dbName?: string },
): string | undefined {
  const { spec } = view.setting("cluster_auth_preference");
  if (isSessionMfaOn(spec.require_session_mfa)) return "cluster_auth_preference";
  if (!access.roles.some(demandsSessionMfa)) return undefined;

  const reaching = rolesReaching(access, database);
  const isProvisioned = provisions(reaching);
  const fits = (entries: readonly string[], name: string | undefined): boolean =>
    name ? covers(entries, name) : entries.length > 0;
  // An account's rights are pooled from the roles that provision, whatever names each allows.
  const role = reaching
    .filter(demandsSessionMfa)
    .find(({ mode, allow }) =>
      isProvisioned
        ? mode !== undefined || fits(allow.dbNames, dbName)
        : fits(allow.dbUsers, dbUser) && fits(allow.dbNames, dbName),
    );
  return role && `role ${quote(role.name)}`;
}

export function demandsSessionMfa({ options }: BoundRole): boolean {
  return isSessionMfaOn(options.require_session_mfa);
}

/** How long one answer lets a tunnel open more sessions, in milliseconds. The strictest role counts. */
export function verificationInterval({ roles }: Access): number {
  const given = roles
    .map(({ options }) => parseDuration(options.mfa_verification_interval ?? "0s"))
    .filter((interval) => interval > 0);
  return given.length > 0 ? Math.min(...given) : DEFAULT_VERIFICATION_INTERVAL;
}
