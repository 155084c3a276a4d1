import type { Command } from "commander";
import { profileCredentials } from "../../client/credentials.js";
import { DatabaseLogins } from "../../client/database-logins.js";
import { parseProxyAddress } from "../../client/dial.js";
import { revoke } from "../../client/login.js";
import { Profile } from "../../client/profile.js";
import { ignoreDamage } from "../../client/records.js";
import { codeOf, messageOf } from "../../common/errors.js";
import { connectionFlags, onlyConnectionFlags } from "../connection-flags.js";
import { examples } from "../flags.js";
import { note, print, warn } from "../output.js";

const NOTHING_TO_REVOKE = ["not_authenticated", "login_expired"];

export function registerLogout(program: Command): void {
  onlyConnectionFlags(program.command("logout"))
    .description("revoke your login, and delete its keys and service entries")
    .option("--proxy <host:port>", "log out of this proxy alone, not of all (env: POSTERN_PROXY)")
    .option("--forget", "also forget the CA that you trusted")
    .addHelpText(
      "after",
      examples("postern logout", "postern logout --proxy localhost:3080 --forget"),
    )
    .action(logout);
}

async function logout({ forget }: { forget?: boolean }, command: Command): Promise<void> {
  const { proxy } = connectionFlags(command);
  const profiles =
    proxy === undefined ? await Profile.all() : [new Profile(parseProxyAddress(proxy))];

  let ended = 0;
  for (const profile of profiles) {
    const login = await profile.login().catch(ignoreDamage);
    await profileCredentials(profile)()
      .then(revoke)
      .catch((error: unknown) => {
        if (NOTHING_TO_REVOKE.includes(codeOf(error) ?? "")) return;
        warn(
          `the login was not revoked, so a copy of it would work until it expires: ${messageOf(error)}`,
        );
      });
    await profile.removeLogin();

    const databases = new DatabaseLogins(profile);
    for (const each of await databases.list()) (await databases.remove(each)).forEach(warn);
    if (forget) await profile.forget();
    if (login === undefined) continue;
    print(`Logged ${login.user} out of ${profile.proxy}.`);
    ended++;
  }
  if (ended === 0) note("You were not logged in.");
}
