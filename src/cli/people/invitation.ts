import type { ApiClient } from "../../client/api-client.js";
import { PosternError } from "../../common/errors.js";
import type { InvitationAcceptance, InvitationInfo } from "../../contract/login.js";
import { note } from "../output.js";
import { ask, readNewPassword } from "../prompt.js";
import { readStdinLine } from "../stdin-line.js";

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
  throw new PosternError(
    "usage",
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
  const path = `/v1/webapi/invitations/${token}`;
  const { user } = await api.request<InvitationInfo>("GET", path);
  note(`Setting the password of ${user}.`);
  const body: InvitationAcceptance = { password: await readNewPassword(passwordStdin) };
  await api.request("POST", path, { body });
  return { user, password: body.password };
}
