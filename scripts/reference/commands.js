import { createProgram } from "../../src/cli/program.ts";
import { blocks, code, codes, fenced, link, prose, table } from "./markdown.js";

const CONNECTION = "Connection:";

const INTRODUCTION = `Results go to standard output, and all else to standard error. The exit status is 0 when done, 1 when
refused or failed, and 2 for wrong usage. \`--help\` after any command prints what this page says of it.`;

export function commandsPage() {
  const program = createProgram();
  const groups = [...new Set(childrenOf(program).map((command) => command.helpGroup()))];
  const inGroup = (group) => childrenOf(program).filter((each) => each.helpGroup() === group);
  const shared = sharedFlags(program);
  return blocks(
    "# Commands",
    afterHelp(program),
    INTRODUCTION,
    groups.map((group) => [`## ${group.replace(":", "")}`, overviewOf(inGroup(group))]),
    "## Connection flags",
    "These say which server a command talks to, and as whom. Each command names those that it takes.",
    table(["Flag", "Default", "Meaning"], shared.map(flagRow)),
    childrenOf(program).map((command) => sectionOf(command, shared)),
  );
}

const help = (command) => command.createHelp();
const childrenOf = (command) =>
  help(command)
    .visibleCommands(command)
    .filter((each) => command.commands.includes(each));
const nameOf = (command) =>
  `${command.parent ? `${nameOf(command.parent)} ` : ""}${command.name()}`;
const flagsOf = (command) => command.options.filter(({ hidden }) => !hidden);
const isSame = (a, b) => a.flags === b.flags && a.description === b.description;

function sharedFlags(command) {
  const own = flagsOf(command).filter(({ helpGroupHeading }) => helpGroupHeading === CONNECTION);
  const all = [...own, ...childrenOf(command).flatMap(sharedFlags)];
  return all.filter((flag, at) => all.findIndex((each) => each.long === flag.long) === at);
}

function overviewOf(commands) {
  const rows = commands.map((command) => [
    link(code(command.name()), nameOf(command)),
    prose(
      help(command)
        .subcommandDescription(command)
        .split(/\.(?:\s|$)/)[0],
    ),
  ]);
  return table(["Command", "Does"], rows);
}

function sectionOf(command, shared) {
  const children = childrenOf(command);
  const isShared = (flag) => shared.some((each) => isSame(each, flag));
  const connection = flagsOf(command).filter(isShared);
  const rows = [
    ...command.registeredArguments.filter(({ description }) => description).map(argumentRow),
    ...flagsOf(command)
      .filter((flag) => !isShared(flag))
      .map(flagRow),
  ];
  return [
    `${command.parent.parent ? "###" : "##"} ${nameOf(command)}`,
    prose(command.description()).replace(/(?<!\.)$/, "."),
    command.registeredArguments.length > 0 && `Usage: ${code(usageOf(command))}`,
    command.aliases().length > 0 && `Other names: ${codes(command.aliases())}.`,
    children.length > 0 ? overviewOf(children) : afterHelp(command),
    table(["Argument or flag", "Default", "Meaning"], rows),
    connection.length > 0 &&
      `${link("Connection flags", "Connection flags")}: ${codes(connection.map(({ long }) => long))}.`,
    children.map((child) => sectionOf(child, shared)),
  ];
}

function usageOf(command) {
  return [nameOf(command), ...command.registeredArguments.map(termOf)].join(" ");
}

function termOf(argument) {
  const name = argument.name() + (argument.variadic ? "..." : "");
  return argument.required ? `<${name}>` : `[${name}]`;
}

function argumentRow(argument) {
  return rowOf(termOf(argument), argument, argument.required);
}

function flagRow(flag) {
  return rowOf(flag.flags, flag, flag.mandatory);
}

function rowOf(name, parts, isRequired) {
  const { description, argChoices, envVar, defaultValue, defaultValueDescription } = parts;
  const usual = String(defaultValueDescription ?? defaultValue ?? "");
  const meaning = [
    prose(description),
    argChoices && `: ${codes(argChoices)}`,
    envVar && ` (env: ${code(envVar)})`,
  ];
  return [code(name), usual ? code(usual) : isRequired && "required", meaning.join("")];
}

/** What `--help` prints below the flags: examples, and at times a remark. */
function afterHelp(command) {
  let text = "";
  command.emit("afterHelp", { command, write: (part) => (text += part) });
  const [, before, examples = "", after] =
    /^([^]*?)(?:^Examples?:\n((?: .*\n?)*)([^]*))?(?![^])/m.exec(text);
  if (examples === "") throw new Error(`${nameOf(command)} has no example`);
  const remarks = [before, after].map((each) => each.trim()).filter(Boolean);
  return [
    fenced("sh", examples.replace(/^ {2}/gm, "")),
    remarks.map((remark) => (/^ /m.test(remark) ? fenced("text", remark) : prose(remark))),
  ];
}
