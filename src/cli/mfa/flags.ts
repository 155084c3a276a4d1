import { Option } from "commander";

export interface MfaFlags {
  mfaMode?: "auto" | "otp" | "browser";
  mfaStdin?: boolean;
  passwordStdin?: boolean;
  browser?: "none";
}

/** For every command that talks to a proxy, as any of them can be asked for a second factor. */
export function mfaOptions(): Option[] {
  return [
    new Option("--mfa-mode <mode>", "answer MFA with a code, or with a key in the browser")
      .choices(["auto", "otp", "browser"])
      .env("POSTERN_MFA_MODE"),
    new Option("--mfa-stdin", "read each MFA code from a line of standard input"),
  ];
}
