import { Command } from "commander";
import { VERSION } from "../common/package.js";
import { registerAccessCommands } from "./access/index.js";
import { registerAgentCommands } from "./agents/index.js";
import { registerAuditCommands } from "./audit/index.js";
import { registerChangesCommands } from "./changes/index.js";
import { registerCompletionCommands } from "./completion/index.js";
import { addConnectionFlags } from "./connection-flags.js";
import { registerDbCommands } from "./db/index.js";
import { registerDemoCommands } from "./demo/index.js";
import { examples } from "./flags.js";
import { addGroupExamples } from "./group-examples.js";
import { registerIdentityCommands } from "./identity/index.js";
import { registerMfaCommands } from "./mfa/index.js";
import { registerPeopleCommands } from "./people/index.js";
import { registerProvisionCommands } from "./provision/index.js";
import { registerProxyCommands } from "./proxy/index.js";
import { registerRequestsCommands } from "./requests/index.js";
import { registerResourcesCommands } from "./resources/index.js";
import { registerServerCommands } from "./server/index.js";
import { registerReleaseCommands, registerUpdateCommand } from "./updates/index.js";
import { registerSsoCommands } from "./sso/index.js";

export function createProgram(): Command {
  const program = new Command("postern")
    .description("One door to your PostgreSQL databases, with every query on record.")
    .version(VERSION)
    .enablePositionalOptions()
    .exitOverride()
    .showHelpAfterError("hint: Add --help to see the flags and an example.")
    .addHelpText(
      "after",
      examples(
        "postern demo",
        "postern login --proxy postern.example.com:3080 --user alice",
        "postern db connect orders",
      ),
    );

  program.commandsGroup("Everyday:");
  registerPeopleCommands(program);
  registerMfaCommands(program);
  const db = registerDbCommands(program);
  registerProxyCommands(program);
  registerRequestsCommands(program);
  registerCompletionCommands(program);
  registerUpdateCommand(program);

  program.commandsGroup("Administration:");
  registerResourcesCommands(program);
  registerIdentityCommands(program);
  registerSsoCommands(program);
  registerAgentCommands(program);
  registerAccessCommands(program);
  registerChangesCommands(program);
  registerProvisionCommands(program, db);
  registerReleaseCommands(program);

  program.commandsGroup("Audit:");
  registerAuditCommands(program);

  program.commandsGroup("Server:");
  registerServerCommands(program);
  registerDemoCommands(program);

  addConnectionFlags(program);
  addGroupExamples(program);
  return program;
}
