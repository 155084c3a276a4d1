import { userInfo } from "node:os";
import { Option } from "commander";
import { ApiClient } from "../../client/api-client.js";
import { profileApi } from "../../client/credentials.js";
import { storedStatus } from "../../client/login-status.js";
import { holdRequests, logIn } from "../../client/login.js";
import { Profile } from "../../client/profile.js";
import { formatDuration, parseDuration } from "../../common/duration.js";
import type { WhoAmI } from "../../contract/login.js";
import type { Command } from "../lib/command.js";
import { connectionFlags } from "../lib/connect.js";
import { usageError } from "../lib/failure.js";
import { commaList, flagParser, refusingSecret } from "../lib/flags.js";
import { note, warn } from "../lib/output.js";
import { readPassword } from "../lib/prompt.js";
import { addRequestFlags } from "../requests/login-flags.js";
import { addBrowserFlags } from "../sso/browser-flags.js";
import { HandOver } from "../updates/hand-over.js";
import { acceptInvitation, readInvitation } from "./invitation.js";
import { chooseConnector, logInBySso, type SsoFlags } from "./sso-login.js";
import { printStatus } from "./status.js";
import { meetProxy } from "./trust.js";

interface Flags extends SsoFlags {
  caFile?: string;
  force?: boolean;
}

export function addLogin(program: Command): void {
  const command = program
    .command("login")
    .onlyConnectionFlags("proxy")
    .description("log in and get a short-lived certificate")
    .addOption(
      new Option("--user <name>", "by default the last one used here, or your system name").env(
        "POSTERN_USER",
      ),
    )
    .option("--auth <connector>", "a connector for single sign-on, or local for a password")
    .option("--password-stdin", "read the password from standard input")
    .option("--ca-file <file>", "trust this CA for the proxy, without asking")
    .option(
      "--ttl <duration>",
      "how long the login lasts, such as 8h; a bare number is minutes",
      flagParser(readTtl),
    )
    .addOption(
      refusingSecret(
        "--invitation",
        "accept an invitation: give its link, choose a password, then log in",
        "Leave the link out and paste it at the prompt. With --password-stdin, it is the line before the password.",
      ),
    )
    .option("--request-id <ids>", "take up approved access requests", commaList)
    .option("--force", "log in afresh even if the current login is valid")
    .examples(
      "postern login --proxy postern.example.com:3080 --user alice",
      "postern login --auth okta",
      "postern login --invitation",
      "postern login --proxy localhost:3080 --user ci --ca-file ca.pem --password-stdin < password",
    )
    .action(login);
  addBrowserFlags(command);
  addRequestFlags(command);
}

async function login(flags: Flags, command: Command): Promise<void> {
  const invitation = flags.invitation && (await readInvitation(flags.passwordStdin));
  const profile = await Profile.select(connectionFlags(command).proxy ?? invitation?.proxy);
  if (profile === undefined) {
    throw usageError("no proxy is known yet", "Name it with --proxy HOST:PORT.");
  }

  const info = await meetProxy(profile, flags.caFile);
  const user = flags.user ?? (await profile.trust())?.lastUser ?? systemUser();
  await profile.saveTrust(info.host_cas);
  const { followAtLogin } = await import("../updates/follow.js");
  const endpoint = { address: profile.address, cas: info.host_cas };
  const api = new ApiClient(endpoint);
  const release = await followAtLogin(profile, endpoint, info, command);
  // An invitation has been read by now, and a release would ask for it again.
  if (release !== undefined && invitation === undefined) {
    // The CA file may have been a pipe. Of a flag that is given twice, the last counts.
    throw new HandOver(release, flags.caFile === undefined ? [] : ["--ca-file", profile.caFile]);
  }
  if (info.message_of_the_day) note(info.message_of_the_day.trimEnd());

  const named = flags.auth === "local" ? undefined : flags.auth;
  const wantsNew = flags.force ?? flags.passwordStdin ?? flags.ttl ?? invitation ?? named;
  const current = wantsNew ? undefined : await workingLogin(profile, user);
  const connector = current ? undefined : chooseConnector(info, flags);
  let warnings: string[];
  if (connector !== undefined) {
    warnings = await logInBySso(api, profile, info, connector, flags);
  } else if (current === undefined) {
    const secret = await (invitation
      ? acceptInvitation(api, invitation, flags.passwordStdin)
      : askForPassword(user, flags.passwordStdin));
    const request = { ...secret, ttl: flags.ttl, access_requests: flags.requestId };
    warnings = await logIn(profile, info.host_cas, request);
  } else {
    if (!flags.requestId) note("You are already logged in. To start a new login, add --force.");
    // Also with no new request: it sheds those that have ended, and renews what ended with them.
    warnings = await holdRequests(profile, [
      ...current.access_requests,
      ...(flags.requestId ?? []),
    ]);
  }
  warnings.forEach(warn);
  const status = await storedStatus(profile);
  if (status !== undefined) printStatus(status);
}

async function askForPassword(
  user: string | undefined,
  fromStdin: boolean | undefined,
): Promise<{ user: string; password: string }> {
  if (!user) throw usageError("no user name is known", "Give it with --user.");
  return { user, password: await readPassword(fromStdin, `Password for ${user}:`) };
}

/** The stored login, if it is this user's and the proxy still takes it. */
async function workingLogin(
  profile: Profile,
  user: string | undefined,
): Promise<WhoAmI | undefined> {
  try {
    const me = await (await profileApi(profile)).call("GET /v1/whoami");
    return me.user === user ? me : undefined;
  } catch {
    return undefined;
  }
}

function readTtl(text: string): string {
  return formatDuration(parseDuration(/^\d+$/.test(text) ? `${text}m` : text));
}

function systemUser(): string | undefined {
  try {
    return userInfo().username;
  } catch {
    // A container may run under a user id that has no name.
    return undefined;
  }
}
