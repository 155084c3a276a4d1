import { formatDuration, MINUTE, SECOND } from "../../common/duration.js";
import { PosternError } from "../../common/errors.js";
import type { MfaRecord, TotpSecret } from "./records.js";

const PERIOD = 30 * SECOND;
const STEPS_KEPT = 10;
const MAX_WRONG_CODES = 5;
const LOCK_OUT = 20 * MINUTE;

export async function newSecret(): Promise<string> {
  const { Secret } = await import("otpauth");
  return new Secret({ size: 20 }).base32;
}

/** What an authenticator app reads from a QR code. */
export async function totpUri(secret: string, issuer: string, label: string): Promise<string> {
  const { TOTP } = await import("otpauth");
  return new TOTP({ secret, issuer, label }).toString();
}

/** Finds the app whose code this is, within one period either way, and marks the code as used. */
export async function spendCode<App extends TotpSecret>(
  apps: readonly App[],
  typed: string,
): Promise<App | "used" | "wrong"> {
  // Apps show a code as two groups.
  const token = typed.replace(/\s/g, "");
  if (!/^\d{6}$/.test(token)) return "wrong";
  const { TOTP } = await import("otpauth");
  const timestamp = Date.now();
  for (const app of apps) {
    const drift = new TOTP({ secret: app.secret }).validate({ token, timestamp, window: 1 });
    if (drift === null) continue;
    const step = Math.floor(timestamp / PERIOD) + drift;
    if (app.usedSteps.includes(step)) return "used";
    app.usedSteps = [...app.usedSteps, step].slice(-STEPS_KEPT);
    return app;
  }
  return "wrong";
}

export function codeRefusal(fault: "used" | "wrong"): PosternError {
  return fault === "used"
    ? new PosternError("mfa_failed", "that code has been used", "Wait for the app's next one.")
    : new PosternError(
        "mfa_failed",
        "the code is wrong",
        "Type the 6 digits that the app shows now. If none works, check the clock of its device.",
      );
}

export function countWrongCode(record: MfaRecord): void {
  record.wrongCodes = { count: wrongCodes(record) + 1, until: Date.now() + LOCK_OUT };
}

export function lockOutOf(record: MfaRecord): PosternError | undefined {
  if (wrongCodes(record) < MAX_WRONG_CODES) return undefined;
  const left = (record.wrongCodes?.until ?? 0) - Date.now();
  return new PosternError(
    "too_many",
    `codes are locked for this user after ${MAX_WRONG_CODES} wrong ones`,
    `Try again in ${formatDuration(Math.ceil(left / MINUTE) * MINUTE)}, use a security key, or ask an administrator to run \`postern mfa reset\`.`,
  );
}

function wrongCodes({ wrongCodes: wrong }: MfaRecord): number {
  return wrong !== undefined && wrong.until > Date.now() ? wrong.count : 0;
}
