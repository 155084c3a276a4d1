// What may stand at a position. All of it follows from how the commands declare themselves.
import { setTimeout as sleep } from "node:timers/promises";
import { Option, type Argument } from "commander";
import { listDatabases } from "../../client/database-target.js";
import { SECOND } from "../../common/duration.js";
import type { Command } from "../lib/command.js";
import { connectApi, connectAsPerson } from "../lib/connect.js";
import type { Position } from "./position.js";

export interface Candidate {
  readonly word: string;
  readonly description?: string;
}

const PATIENCE = 2 * SECOND;
const PATH_NAME = /\b(files?|folder|paths?)\b/;

export async function candidatesAt(position: Position): Promise<Candidate[] | "files"> {
  const all = await everythingAt(position);
  return all === "files" ? all : all.filter(({ word }) => word.startsWith(position.typed));
}

async function everythingAt(position: Position): Promise<Candidate[] | "files"> {
  const { command, wanted } = position;
  const help = command.createHelp();
  if (wanted === undefined) return [];
  if (wanted === "command") {
    return help
      .visibleCommands(command)
      .map((each) => ({ word: each.name(), description: each.description() }));
  }
  if (wanted === "flag") {
    return help
      .visibleOptions(command)
      .map(({ long, short, description }) => ({ word: long ?? short ?? "", description }));
  }
  if (wanted.argChoices) return wanted.argChoices.map((word) => ({ word }));
  if (namesDatabase(command, wanted)) return databases(position);
  if (wanted instanceof Option)
    return PATH_NAME.test(wanted.flags.replace(/^[^<[]*/, "")) ? "files" : [];
  if (/^resources?$/.test(wanted.name()) && command.parent?.parent === null) {
    const { KINDS } = await import("../../resources/kinds.js");
    return KINDS.map((word) => ({ word }));
  }
  return PATH_NAME.test(wanted.name()) ? "files" : [];
}

function namesDatabase(command: Command, wanted: Option | Argument): boolean {
  if (wanted instanceof Option) return ["dbService", "dbs"].includes(wanted.attributeName());
  return wanted.name() === "name" && [command.name(), command.parent?.name()].includes("db");
}

/** Those that the caller may reach. None if the proxy cannot say so at once, for whatever reason. */
function databases(position: Position): Promise<Candidate[]> {
  return Promise.race([ask(position).catch(() => []), sleep(PATIENCE, [])]);
}

async function ask({ command, given }: Position): Promise<Candidate[]> {
  for (const [name, value] of given) command.setOptionValue(name, value);
  const isForAdministrators = command.options.some(({ long }) => long === "--data-dir");
  const api = await (isForAdministrators ? connectApi : connectAsPerson)(command);
  const found = await listDatabases(api, {});
  return found.map(({ name, description }) => ({ word: name, description }));
}
