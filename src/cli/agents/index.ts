import type { Command } from "commander";
import { addAgents } from "./agents.js";
import { addTokens } from "./tokens.js";

export function registerAgentCommands(program: Command): void {
  addTokens(program);
  addAgents(program);
}
