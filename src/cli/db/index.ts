import type { Command } from "commander";
import { examples } from "../flags.js";
import { registerConfig } from "./config.js";
import { registerConnect } from "./connect.js";
import { registerEnv } from "./env.js";
import { registerExec } from "./exec.js";
import { registerLogin } from "./login.js";
import { registerLogout } from "./logout.js";
import { registerLs } from "./ls.js";

export function registerDbCommands(program: Command): Command {
  const db = program
    .command("db")
    .description("list databases and connect to them")
    .addHelpText("after", examples("postern db ls", "postern db connect orders"));
  registerLs(db);
  registerConnect(db);
  registerExec(db);
  registerLogin(db);
  registerLogout(db);
  registerEnv(db);
  registerConfig(db);
  return db;
}
