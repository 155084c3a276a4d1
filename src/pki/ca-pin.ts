import { createHash, type X509Certificate } from "node:crypto";
import { PosternError } from "../common/errors.js";

/** `sha256:` and the digest of the CA's public key. */
export function pinOf({ publicKey }: X509Certificate): string {
  const spki = publicKey.export({ type: "spki", format: "der" });
  return `sha256:${createHash("sha256").update(spki).digest("hex")}`;
}

/** Reads one pin, or several with commas between, as there are during a rotation. */
export function parsePins(text: string): string[] {
  const pins = text.split(",").map((pin) => pin.trim().toLowerCase());
  if (pins.every((pin) => /^sha256:[0-9a-f]{64}$/.test(pin))) return pins;
  throw new PosternError(
    "invalid_input",
    "the CA pin is malformed",
    "Give sha256: and 64 hexadecimal digits, as `postern tokens add` prints it.",
  );
}
