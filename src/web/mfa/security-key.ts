import {
  browserSupportsWebAuthn,
  startAuthentication,
  startRegistration,
  type PublicKeyCredentialCreationOptionsJSON,
  type PublicKeyCredentialRequestOptionsJSON,
} from "@simplewebauthn/browser";
import { messageOf, PosternError } from "../../common/errors.js";
import type { KeyCeremony } from "../../contract/mfa.js";

/** Has the browser use a key, or make one. Gives its answer for the proxy. */
export async function runCeremony({ enrol, options, origin }: KeyCeremony): Promise<object> {
  if (new URL(origin).host !== location.host) {
    const message = "security keys work at the proxy's public address alone";
    throw new PosternError("unsupported", message, `Open ${origin}.`);
  }
  if (!browserSupportsWebAuthn()) {
    const hint = "Use a current browser, or an authenticator app.";
    throw new PosternError("unsupported", "this browser cannot use security keys", hint);
  }
  try {
    return await (enrol
      ? startRegistration({ optionsJSON: options as PublicKeyCredentialCreationOptionsJSON })
      : startAuthentication({ optionsJSON: options as PublicKeyCredentialRequestOptionsJSON }));
  } catch (error) {
    if (error instanceof Error && error.name === "InvalidStateError") {
      throw new PosternError("already_exists", "you have added this key before", "Use another.");
    }
    throw new PosternError(
      "mfa_failed",
      `the browser got no answer from a key: ${messageOf(error)}`,
      "Try again. A browser uses no key on a site whose certificate it does not trust.",
    );
  }
}

export function keyButtonText(enrol: boolean): string {
  return `${enrol ? "Add" : "Use"} a security key or passkey`;
}
