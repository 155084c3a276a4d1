import { EventEmitter } from "node:events";
import type { Command } from "commander";
import { examples } from "./flags.js";

const MOST_SHOWN = 3;

/** A group of commands that has no example of its own shows the first of each of its first commands. */
export function addGroupExamples(group: Command): void {
  if (group.commands.length === 0) return;
  group.commands.forEach(addGroupExamples);
  if (group instanceof EventEmitter && group.listenerCount("afterHelp") > 0) return;
  group.addHelpText("after", () =>
    examples(...group.commands.slice(0, MOST_SHOWN).flatMap(firstExample)),
  );
}

function firstExample(command: Command): string[] {
  const usual = command.configureOutput();
  let help = "";
  command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
  command.configureOutput(usual);
  // A line that ends in a backslash goes on in the next.
  return /^Examples?:\n {2}((?:.*\\\n)*.*)/m.exec(help)?.slice(1) ?? [];
}
