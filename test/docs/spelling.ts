// What can be checked of an example without running it.
import { createProgram } from "../../src/cli/program.js";
import { checkDocument, readDocuments } from "../../src/resources/schema/document.js";
import { parseResourceFiles } from "../../src/resources/parse.js";
import { configSchema } from "../../src/config/schema.js";
import { HERE_DOCUMENT, WORD } from "./markdown.js";

const program = createProgram();
const CLI_NAMES = ["postern", "admin", "alice", "bob", "carol"];

/** Throws if the script gives postern a command or a flag that it lacks, or a faulty resource. */
export function checkScript(script: string): void {
  const commands = script.replace(new RegExp(HERE_DOCUMENT, "gm"), (_, __, rest, text) => {
    // One with a substitution is whole only once a shell has read it.
    if (/^kind:/m.test(text) && !text.includes("$")) checkYaml(text);
    return rest;
  });
  const token = new RegExp(`#.*|${WORD.source}|[|;&()\\n]`, "g");
  const tokens = (commands.replaceAll("\\\n", " ").match(token) ?? []).filter((t) => t[0] !== "#");
  let words: string[] = [];
  for (const each of [...tokens, "\n"]) {
    if (/^[|;&()\n]$/.test(each)) {
      if (CLI_NAMES.includes(words[0])) checkArguments(words.slice(1));
      words = [];
    } else if (words.length > 0 || !/^(\w+=|(sudo|exec)$)/.test(each)) words.push(each);
  }
}

function checkArguments(words: string[]): void {
  let command = program;
  for (let at = 0; at < words.length && words[at] !== "--"; at++) {
    const [word, value] = words[at].split("=");
    if (/^--?[a-z]/i.test(word) && !["--help", "-h"].includes(word)) {
      const option = command.options.find(({ long, short }) => [long, short].includes(word));
      if (!option) throw new Error(`"${command.name()}" has no flag ${word}`);
      if (option.required && value === undefined) at++;
    } else if (command.commands.length > 0 && !word.startsWith("-")) {
      const child = command.commands.find((c) => [c.name(), ...c.aliases()].includes(word));
      if (!child && command.registeredArguments.length === 0) {
        throw new Error(`"${command.name()}" has no command ${word}`);
      }
      command = child ?? command;
    }
  }
}

/** Throws unless the text is resources or a config file. */
export function checkYaml(text: string): void {
  const bytes = Buffer.from(text);
  if (/^kind:/m.test(text)) return void parseResourceFiles([{ name: "example", bytes }]);
  const [document] = readDocuments(bytes, "example");
  checkDocument(configSchema, document, { fromConfigFile: true });
}
