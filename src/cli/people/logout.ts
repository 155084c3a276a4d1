import { parseProxyAddress } from "../../client/dial.js";
import { logOut } from "../../client/login.js";
import { Profile } from "../../client/profile.js";
import { ignoreDamage } from "../../client/records.js";
import type { Command } from "../lib/command.js";
import { connectionFlags } from "../lib/connect.js";
import { note, print, warn } from "../lib/output.js";
import { showLink } from "../lib/prompt.js";

export function addLogout(program: Command): void {
  program
    .command("logout")
    .onlyConnectionFlags()
    .description("revoke your login, and delete its keys and service entries")
    .option("--proxy <host:port>", "log out of this proxy alone, not of all (env: POSTERN_PROXY)")
    .option("--forget", "also forget the CA that you trusted")
    .examples("postern logout", "postern logout --proxy localhost:3080 --forget")
    .action(logout);
}

async function logout({ forget }: { forget?: boolean }, command: Command): Promise<void> {
  const { proxy } = connectionFlags(command);
  const profiles =
    proxy === undefined ? await Profile.all() : [new Profile(parseProxyAddress(proxy))];

  let ended = 0;
  for (const profile of profiles) {
    const login = await profile.login().catch(ignoreDamage);
    const single = await logOut(profile, warn);
    if (forget) await profile.forget();
    if (login === undefined) continue;
    print(`Logged ${login.user} out of ${profile.proxy}.`);
    if (single) await showLink(single.logout_url, "log out of your identity provider too");
    ended++;
  }
  await (await import("../../client/updates/tools.js")).uninstall(profiles);
  if (ended === 0) note("You were not logged in.");
}
