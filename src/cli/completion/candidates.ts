// What may stand at a position. All of it follows from how the commands declare themselves.
import { Option, type Argument, type Command } from "commander";
import type { Position } from "./position.js";

export interface Candidate {
  readonly word: string;
  readonly description?: string;
}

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
  if (namesDatabase(command, wanted)) return (await import("./databases.js")).databases(position);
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
