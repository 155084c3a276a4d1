import { printableLines } from "../../common/printable.js";
import type { ShellSession } from "../database/session.js";
import type { StatementBuffer } from "../input/statement-buffer.js";
import { describe } from "./describe.js";
import { about, HELP, sessionDetails } from "./texts.js";
import { watch } from "./watch.js";

export interface CommandContext {
  readonly session: ShellSession;
  readonly buffer: StatementBuffer;
  readonly maxChars: number;
  readonly interrupt: AbortSignal;
  readonly quit: () => void;
}
type Command = (context: CommandContext, argument: string) => void | Promise<void>;

const SWITCH = new Map([
  ...["on", "true", "yes", "1"].map((word) => [word, "on"] as const),
  ...["off", "false", "no", "0"].map((word) => [word, "off"] as const),
]);
const DESCRIBE = /^(?:d[A-Za-z+]*|(?:l|list)\+?)$/;

const aboutShell: Command = ({ session, maxChars }) => session.screen.write(about(maxChars));

// Nothing here can reach a file or a program: the shell runs on the server.
const COMMANDS = new Map<string, Command>([
  ["q", ({ quit }) => quit()],
  ["?", ({ session }) => session.screen.write(HELP)],
  ["postern", aboutShell],
  ["teleport", aboutShell],
  ["session", ({ session }) => session.screen.write(sessionDetails(session))],
  ["x", setExpanded],
  ["timing", setTiming],
  ["g", go],
  ["watch", watchStatement],
  ["p", print],
  ["r", reset],
]);
const LONG_NAMES = new Map(["quit", "print", "reset"].map((name) => [name, name.charAt(0)]));

export const COMMAND_NAMES = [...COMMANDS.keys(), ..."d df di dn dp dt du dv l".split(" ")].sort();

/** Returns false if there is no such command. */
export async function runCommand(
  context: CommandContext,
  typedName: string,
  typedArgument: string,
): Promise<boolean> {
  // A semicolon after a command is habit, and means nothing.
  const name = typedName.replace(/;$/, "");
  const argument = typedArgument.replace(/;$/, "").trim();
  if (DESCRIBE.test(name)) return describe(context.session, name, argument, context.interrupt);
  const command = COMMANDS.get(LONG_NAMES.get(name) ?? name);
  await command?.(context, argument);
  return command !== undefined;
}

function setExpanded({ session }: CommandContext, argument: string): void {
  const word = argument.toLowerCase() || (session.expanded === "off" ? "on" : "off");
  const value = word === "auto" ? word : SWITCH.get(word);
  if (value === undefined) {
    session.fail({ message: "\\x takes on, off or auto." });
    return;
  }
  session.expanded = value;
  session.screen.write(`Expanded display is ${value === "auto" ? "used automatically" : value}.\n`);
}

function setTiming({ session }: CommandContext, argument: string): void {
  const value = SWITCH.get(argument.toLowerCase() || (session.timing ? "off" : "on"));
  if (value === undefined) {
    session.fail({ message: "\\timing takes on or off." });
    return;
  }
  session.timing = value === "on";
  session.screen.write(`Timing is ${value}.\n`);
}

async function go(context: CommandContext, argument: string): Promise<void> {
  const sql = takeStatement(context);
  if (argument !== "") {
    const hint = "To save a result, use psql through `postern db connect`.";
    context.session.fail({ message: "\\g takes no file, program or options here.", hint });
  } else if (sql !== "") await context.session.execute(sql, context.interrupt);
}

async function watchStatement(context: CommandContext, argument: string): Promise<void> {
  const sql = takeStatement(context);
  if (sql === "") context.session.fail({ message: "\\watch needs a statement before it." });
  else await watch(context.session, sql, argument, context.interrupt);
}

function takeStatement({ session, buffer }: CommandContext): string {
  session.lastStatement = buffer.takeOpen() || session.lastStatement;
  return session.lastStatement;
}

function print({ session, buffer }: CommandContext): void {
  const sql = buffer.peekOpen() || session.lastStatement || "Query buffer is empty.";
  session.screen.write(`${printableLines(sql)}\n`);
}

function reset({ session, buffer }: CommandContext): void {
  buffer.takeOpen();
  session.screen.write("Query buffer reset (cleared).\n");
}
