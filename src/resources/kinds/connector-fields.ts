// What the three kinds of connector have in common.
import { isIP } from "node:net";
import type { TString } from "@sinclair/typebox";
import { isLoopbackUrl } from "../../common/ip.js";
import { quote } from "../../common/suggest.js";
import { compilePattern, compileWhole } from "../expression/pattern.js";
import { checked, described, filledText, list, object, optional, text } from "../schema/fields.js";
import { metadataSchema } from "./envelope.js";

export const CONNECTOR_KINDS = ["oidc", "saml", "github"] as const;
export type ConnectorKind = (typeof CONNECTOR_KINDS)[number];

/** Where each kind's provider sends the browser back to. */
export const CALLBACK_PATHS: Readonly<Record<ConnectorKind, string>> = {
  oidc: "/v1/webapi/oidc/callback",
  saml: "/v1/webapi/saml/acs",
  github: "/v1/webapi/github/callback",
};

export const connectorMetadata = checked(metadataSchema, ({ name }, report) => {
  if (name !== "local") return;
  report(["name"], "local is the name of password login", "Choose another name.");
});

export const webAddress = checked(filledText(), (value, report) => {
  // The text is not repeated: it may have a password in it.
  const url = URL.parse(value);
  if (url === null || !/^https?:$/.test(url.protocol)) {
    report([], "is not a web address", "Write it in full, starting with https://.");
  } else if (url.username !== "" || url.password !== "") {
    report([], "must not hold a user or a password", "Remove them.");
  } else if (url.protocol === "http:" && !isLoopbackUrl(url)) {
    report([], "is not encrypted", "Use https. Plain http is only for localhost.");
  }
});

export function callbackAddress(kind: ConnectorKind): TString {
  const path = CALLBACK_PATHS[kind];
  return checked(webAddress, (value, report) => {
    if (!URL.canParse(value)) return;
    const { pathname, search, hash } = new URL(value);
    const stem = kind === "saml" ? pathname.replace(/(?<=\/acs)\/[^/]+$/, "") : pathname;
    if (stem + search + hash === path) return;
    report([], "is not where postern takes the provider's answer", `Write https://PROXY${path}.`);
  });
}

export const valuePattern = described(
  checked(text({ minLength: 1 }), compileWhole),
  "A text, a glob or `^regex$`, which must match whole and in case",
);

export const mappedRoles = described(
  list(text({ minLength: 1 }), { minItems: 1 }),
  "The roles to give. `$1` stands for the first `*` or group",
);

const range = checked(text(), (value, report) => {
  const [, ip = "", bits] = /^([^/%]+)\/(\d{1,3})$/.exec(value) ?? [];
  if (isIP(ip) !== 0 && Number(bits) <= (isIP(ip) === 4 ? 32 : 128)) return;
  report([], `${quote(value)} is not a range of addresses`, "Write it like 192.168.1.0/24.");
});

export const commonFields = {
  display: optional(filledText({ maxLength: 100 }), "The text of the login button"),
  client_redirect_settings: optional(
    object({
      allowed_https_hostnames: optional(
        list(checked(text({ minLength: 1 }), compilePattern)),
        "Names, globs or `^regex$`",
      ),
      insecure_allowed_cidr_ranges: optional(list(range), "Addresses, also over plain HTTP"),
    }),
    "Callbacks beyond loopback. Whoever controls one can get the login of someone who follows their link",
  ),
};
