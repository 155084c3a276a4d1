import { PosternError } from "../../common/errors.js";
import { hashPassword } from "../../identity/password-hash.js";
import { personId } from "../../resources/accounts.js";
import type { Action, Changing } from "../action.js";
import { actorOf, remoteOf } from "../caller.js";
import { confirm } from "../mfa/confirm.js";

export const changePassword: Action<"PUT /v1/password", Changing | "log"> = async (
  parts,
  caller,
  input,
) => {
  const { passwords, mfa, outbox, log } = parts;
  const { user: name, kind, impersonator } = caller.access.identity;
  if (kind === "system" || impersonator !== undefined) {
    const hint = "Log in as yourself, or use `postern users reset`.";
    throw new PosternError(
      "access_denied",
      "access denied: this identity has no password of its own",
      hint,
    );
  }
  log.requireWritable();
  await passwords.verify(name, input.old_password, async (user) => {
    const hash = await hashPassword(input.new_password);
    if ((await mfa.records.of(user)).devices.length > 0) {
      const purpose = "change your password";
      await confirm(parts, caller, { scope: "CHANGE_PASSWORD", purpose, actions: [name] });
    }
    await outbox.transact((transaction) => {
      passwords.set(transaction, user, hash);
      transaction.record({ event: "user.password_change", ...actorOf(caller) });
    });
  });
};

export const showInvitation: Action<"GET /v1/webapi/invitations/:token", "passwords"> = async (
  { passwords },
  _,
  { token },
) => {
  const { user, expires } = await passwords.invitation(token);
  return { user: user.metadata.name, expires: expires.toISOString() };
};

export const acceptInvitation: Action<
  "POST /v1/webapi/invitations/:token",
  "passwords" | "outbox"
> = ({ passwords, outbox }, client, { token, password }) =>
  outbox.transact(async (transaction) => {
    const accepted = await passwords.accept(transaction, token, password);
    const user = accepted.user.metadata.name;
    const user_id = personId(accepted.user);
    transaction.record({ event: "user.password_change", user, user_id, ...remoteOf(client) });
    return { user, expires: accepted.expires.toISOString() };
  });
