import type { Command } from "../lib/command.js";
import { addConnect } from "./connect.js";
import { addExec } from "./exec.js";
import { addDatabaseLoginCommands } from "./logins.js";
import { addLs } from "./ls.js";

export function addDbCommands(program: Command): Command {
  const db = program
    .command("db")
    .description("list databases and connect to them")
    .examples("postern db ls", "postern db connect orders");
  addLs(db);
  addConnect(db);
  addExec(db);
  addDatabaseLoginCommands(db);
  return db;
}
