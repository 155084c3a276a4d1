import { VERSION } from "../common/package.js";
import { addAccessCommands } from "./access.js";
import { addAgents } from "./agents/agents.js";
import { addTokens } from "./agents/tokens.js";
import { addAuditCommands } from "./audit/index.js";
import { addPlay } from "./audit/play.js";
import { addSessionCommands } from "./audit/sessions.js";
import { addChangesCommands } from "./changes.js";
import { addCompletionCommands } from "./completion/index.js";
import { addDbCommands } from "./db/index.js";
import { addProxyCommands } from "./db/proxy.js";
import { addDemoCommands } from "./demo/index.js";
import { addAuthCommands } from "./identity/auth.js";
import { addLockCommands } from "./identity/lock.js";
import { addUsers } from "./identity/users.js";
import { Command } from "./lib/command.js";
import { addMfaCommands } from "./mfa/index.js";
import { addLogin } from "./people/login.js";
import { addLogout } from "./people/logout.js";
import { addStatus } from "./people/status.js";
import { addVersion } from "./people/version.js";
import { addProvisionCommands } from "./provision.js";
import { addRequestsCommands } from "./requests/index.js";
import { addCreate } from "./resources/create.js";
import { addEdit } from "./resources/edit.js";
import { addGet } from "./resources/get.js";
import { addRm } from "./resources/rm.js";
import { addBackup, addRestore } from "./server/backup.js";
import { addConfigure } from "./server/configure.js";
import { addServers } from "./server/servers.js";
import { addStart } from "./server/start.js";
import { addSsoCommands } from "./sso/index.js";
import { addAutoupdate } from "./updates/autoupdate.js";
import { addReleases } from "./updates/releases.js";
import { addUpdateCommand } from "./updates/update.js";

export function createProgram(): Command {
  const program = new Command("postern")
    .description("One door to your PostgreSQL databases, with every query on record.")
    .version(VERSION)
    .enablePositionalOptions()
    .exitOverride()
    .showHelpAfterError("hint: Add --help to see the flags and an example.")
    .examples(
      "postern demo",
      "postern login --proxy postern.example.com:3080 --user alice",
      "postern db connect orders",
    );

  program.commandsGroup("Everyday:");
  addLogin(program);
  addLogout(program);
  addStatus(program);
  addVersion(program);
  addMfaCommands(program);
  const db = addDbCommands(program);
  addProxyCommands(program);
  addRequestsCommands(program);
  addCompletionCommands(program);
  addUpdateCommand(program);

  program.commandsGroup("Administration:");
  addCreate(program);
  addGet(program);
  addEdit(program);
  addRm(program);
  addUsers(program);
  addAuthCommands(program);
  addLockCommands(program);
  addSsoCommands(program);
  addTokens(program);
  addAgents(program);
  addAccessCommands(program);
  addChangesCommands(program);
  addProvisionCommands(db);
  addReleases(program);
  addAutoupdate(program);

  program.commandsGroup("Audit:");
  addAuditCommands(program);
  addSessionCommands(program);
  addPlay(program);

  program.commandsGroup("Server:");
  addStart(program);
  addConfigure(program);
  addServers(program);
  addBackup(program);
  addRestore(program);
  addDemoCommands(program);

  return program.finish();
}
