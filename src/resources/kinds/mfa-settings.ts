import { Type } from "@sinclair/typebox";
import {
  checked,
  choice,
  described,
  flag,
  inert,
  list,
  object,
  optional,
  text,
  unenforced,
  wordOf,
} from "../schema/fields.js";

const ON = ["true", "yes", "on", "y", "1", "session"];
const OFF = ["false", "no", "off", "n", "0", ""];
const DOMAIN = /^(?![\d.]+$)[a-z\d-]+(\.[a-z\d-]+)*$/i;
const ATTESTATION = "checking who made a security key";

/** Reads `require_session_mfa`, which exports write as a boolean, a word or a number. */
export function isSessionMfaOn(value: unknown): boolean {
  return value !== undefined && ON.includes(wordOf(value));
}

export const requireSessionMfa = optional(
  checked(Type.Unknown({ title: "boolean" }), (value, report) => {
    if ([...ON, ...OFF].includes(wordOf(value))) return;
    const message = /^(hardware_key|[2-5]$)/.test(wordOf(value))
      ? "postern does not support private keys in hardware, and will not ignore a setting that asks for it"
      : "must be true or false";
    report([], message, "Write true to ask for a second factor at each session.");
  }),
);

/** The fields of `cluster_auth_preference` that are about second factors. */
export const mfaPreferences = {
  second_factor: described(
    choice(["on", "off", "optional", "otp", "webauthn"], {
      aliases: { true: "on", yes: "on", false: "off", no: "off", u2f: "webauthn" },
      default: "on",
    }),
    "What a password login needs: any device (`on`), an app (`otp`), a key (`webauthn`), or a device if the user has one (`optional`). `u2f` is `webauthn`",
  ),
  second_factors: optional(
    checked(list(choice(["otp", "webauthn", "sso"])), (types, report) => {
      if (types.length === 0 || types.some((type) => type !== "sso")) return;
      report([], "postern does not support sso as a second factor", "Add otp or webauthn.");
    }),
    "In place of `second_factor`. `sso` alone is refused",
  ),
  require_session_mfa: described(requireSessionMfa, "Ask for a second factor for every session"),
  require_admin_mfa: optional(
    flag(),
    "Ask for a second factor for admin actions",
    "true, unless second_factor is off",
  ),
  webauthn: optional(
    object({
      rp_id: optional(
        checked(text({ maxLength: 253 }), (id, report) => {
          if (id === "" || DOMAIN.test(id)) return;
          report([], "is not a domain name", "Write it with no scheme or port: example.com.");
        }),
        "The domain that keys belong to. A parent domain, set before anyone enrols, keeps them across names",
        "the public host",
      ),
      attestation_allowed_cas: unenforced(ATTESTATION),
      attestation_denied_cas: unenforced(ATTESTATION),
    }),
    "For security keys",
  ),
  u2f: optional(
    object({ device_attestation_cas: unenforced(ATTESTATION), ...inert("app_id", "facets") }),
    "Teleport's older form of `webauthn`, with no effect",
  ),
};
