import type { ApiClient } from "../../client/api-client.js";
import { usageError } from "../lib/failure.js";
import { note } from "../lib/output.js";
import { ask, readNewPassword } from "../lib/prompt.js";
import { readStdinLine } from "../lib/stdin-line.js";

export interface Invitation {
  /** The link's origin. */
  readonly proxy: string;
  readonly token: string;
}

/** The link is as good as a password, so it comes the same ways. */
export async function readInvitation(fromStdin: boolean | undefined): Promise<Invitation> {
  const link =
    fromStdin && !process.stdin.isTTY
      ? await readStdinLine("the invitation link")
      : await ask(
          "Invitation link:",
          "Pass --password-stdin, and pipe in the link and then the password.",
        );
  const [, proxy, token] = /^(https:\/\/[^/]+)\/\S*?([\w-]{16,})\/?$/.exec(link.trim()) ?? [];
  if (proxy !== undefined && token !== undefined) return { proxy, token };
  throw usageError(
    "that is not an invitation link",
    "Give the whole link that `postern users add` printed, from https:// on.",
  );
}

/** Has the invited person choose a password. */
export async function acceptInvitation(
  api: ApiClient,
  { token }: Invitation,
  passwordStdin: boolean | undefined,
): Promise<{ user: string; password: string }> {
  const { user } = await api.call("GET /v1/webapi/invitations/:token", { token });
  note(`Setting the password of ${user}.`);
  const password = await readNewPassword(passwordStdin);
  await api.call("POST /v1/webapi/invitations/:token", { token, password });
  return { user, password };
}
