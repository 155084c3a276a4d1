import type { Command } from "commander";
import { examples } from "../flags.js";
import { registerProxyDb } from "./db.js";

export function registerProxyCommands(program: Command): void {
  const proxy = program
    .command("proxy")
    .description("open a local port for any client")
    .addHelpText("after", examples("postern proxy db orders --tunnel --port 15432"));
  registerProxyDb(proxy);
}
