import type { MfaChallenge } from "../../contract/mfa.js";
import { note } from "../lib/output.js";

/** Set outright: a scanner needs dark on light, whatever the terminal's theme. */
const WHITE_ON_BLACK = "\x1b[97;40m";
const RESET = "\x1b[0m";

/** Shows what an authenticator app must be given, if the challenge enrols one. */
export async function showSecret({ totp: { secret, uri } = {} }: MfaChallenge): Promise<void> {
  if (secret === undefined || uri === undefined) return;
  if (process.stderr.isTTY) {
    const { renderUnicodeCompact } = await import("uqr");
    note("Scan this with an authenticator app, or type the secret into it.\n");
    const lines = renderUnicodeCompact(uri, { border: 2 }).split("\n");
    process.stderr.write(
      `${lines.map((line) => `  ${WHITE_ON_BLACK}${line}${RESET}\n`).join("")}\n`,
    );
  } else {
    note(`URL: ${uri}`);
  }
  note(`Secret: ${secret}`);
}
