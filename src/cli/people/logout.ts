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
import { showLink } from "../sso/browser-flags.js";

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
    const single = await profileCredentials(profile)()
      .then(revoke)
      .catch((error: unknown) => {
        if (NOTHING_TO_REVOKE.includes(codeOf(error) ?? "")) return undefined;
        warn(
          `the login was not revoked, so a copy of it would work until it expires: ${messageOf(error)}`,
        );
        return undefined;
      });
    await profile.removeLogin();

    const databases = new DatabaseLogins(profile);
    for (const each of await databases.list()) (await databases.remove(each)).forEach(warn);
    if (forget) await profile.forget();
    if (login === undefined) continue;
    print(`Logged ${login.user} out of ${profile.proxy}.`);
    if (single) await showLink(single.logout_url, "log out of your identity provider too");
    ended++;
  }
  await (await import("../../client/updates/tools.js")).uninstall(profiles);
  if (ended === 0) note("You were not logged in.");
}
