// Follows a half-typed command line down the command tree.
import type { Argument, Option } from "commander";
import type { Command } from "../lib/command.js";

export interface Position {
  readonly command: Command;
  /** The values of the flags so far, by their attribute names. */
  readonly given: ReadonlyMap<string, string>;
  /** The word under the cursor, less any `--flag=` before it. */
  readonly typed: string;
  /** What that word is to be. */
  readonly wanted: Option | Argument | "command" | "flag" | undefined;
}

/** `words` are those after the program's name, and the last is the one under the cursor. */
export function positionOf(program: Command, words: readonly string[]): Position {
  const given = new Map<string, string>();
  let command = program;
  let operands = 0;
  let takesFlags = true;
  let waiting: Option | undefined;

  for (const word of words.slice(0, -1)) {
    if (waiting !== undefined) {
      given.set(waiting.attributeName(), word);
      waiting = undefined;
    } else if (takesFlags && word === "--") takesFlags = false;
    else if (takesFlags && /^-./.test(word)) {
      const [option, value] = readFlag(command, word);
      if (option && value !== undefined) given.set(option.attributeName(), value);
      else if (option?.required) waiting = option;
    } else {
      const child = command.commands.find((each) =>
        [each.name(), ...each.aliases()].includes(word),
      );
      if (child !== undefined && operands === 0) command = child;
      else if (word !== "help" || command.commands.length === 0) operands++;
    }
  }

  const typed = words.at(-1) ?? "";
  const at = { command, given, typed };
  if (waiting !== undefined) return { ...at, wanted: waiting };
  if (takesFlags && typed.startsWith("-")) {
    const [option, value] = readFlag(command, typed);
    return value === undefined
      ? { ...at, wanted: "flag" }
      : { ...at, typed: value, wanted: option };
  }
  if (command.commands.length > 0 && operands === 0) return { ...at, wanted: "command" };
  const last = command.registeredArguments.at(-1);
  const argument = command.registeredArguments[operands] ?? (last?.variadic ? last : undefined);
  return {
    ...at,
    wanted: argument ?? (takesFlags && command.commands.length === 0 ? "flag" : undefined),
  };
}

function readFlag(command: Command, word: string): [Option | undefined, string | undefined] {
  const [, name = word, value] = /^(--[^=]+)=(.*)$/s.exec(word) ?? [];
  return [command.options.find(({ long, short }) => name === long || name === short), value];
}
