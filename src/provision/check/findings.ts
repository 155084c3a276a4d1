import type { CheckResponse } from "../../contract/provision.js";

export type Finding = CheckResponse["findings"][number];

/** The pg_hba.conf line that lets postern in as `user`, which is quoted already. */
export function hbaLine(user: string, usesPasswords: boolean): string {
  return usesPasswords
    ? `hostssl all ${user} PROXY_ADDRESS/32 scram-sha-256`
    : `hostssl all ${user} all cert`;
}

/** One SQLSTATE stands for a missing role and a missing line alike, so both remedies are given. */
export function loginRemedy(createRole: string, line: string): string {
  return `-- If the role is missing:\n${createRole}\n-- In pg_hba.conf, ahead of any other line for it:\n${line}`;
}
