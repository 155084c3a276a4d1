import { createInterface } from "node:readline";
import { Writable } from "node:stream";
import { PosternError } from "../../common/errors.js";
import { printable } from "../../common/printable.js";
import { usageError } from "./failure.js";
import { note } from "./output.js";
import { readStdinLine } from "./stdin-line.js";

/** Asks at the terminal. `otherwise` tells a script, which has none, what to do instead. */
export async function ask(question: string, otherwise: string, hidden = false): Promise<string> {
  if (!process.stdin.isTTY) {
    throw usageError(`there is no terminal to ask "${question}"`, otherwise);
  }
  return askAt(process.stdin, question, { hidden });
}

export async function askAt(
  input: NodeJS.ReadableStream,
  question: string,
  { hidden = false, signal }: { hidden?: boolean; signal?: AbortSignal },
): Promise<string> {
  signal?.throwIfAborted();
  const prompt = `${printable(question)} `;
  const output = hidden ? new Writable({ write: (_, __, done) => done() }) : process.stderr;
  const terminal = createInterface({
    input,
    signal,
    output,
    terminal: true,
    historySize: 0,
  });
  if (hidden) process.stderr.write(prompt);
  const answer = await new Promise<string | undefined>((resolve) => {
    // Ctrl-C and Ctrl-D both close the interface.
    terminal.once("close", () => resolve(undefined)).question(prompt, resolve);
  });
  terminal.close();
  if (hidden || answer === undefined) process.stderr.write("\n");
  signal?.throwIfAborted();
  if (answer === undefined) throw new PosternError("session_ended", "cancelled", "");
  return answer;
}

/** True only for `y` or `yes`. */
export async function confirm(question: string, otherwise: string): Promise<boolean> {
  return /^y(es)?$/i.test((await ask(`${question} [y/N]`, otherwise)).trim());
}

/** The first line of standard input under `--password-stdin`, and otherwise a hidden prompt. */
export async function readPassword(
  fromStdin: boolean | undefined,
  question = "Password:",
): Promise<string> {
  const password =
    fromStdin && !process.stdin.isTTY
      ? await readStdinLine("the password")
      : await ask(question, "Pass --password-stdin and pipe the password in.", true);
  if (password === "") throw usageError("the password is empty", "Give it on one line.");
  return password;
}

/** Like `readPassword`, but a typed one is asked for twice. */
export async function readNewPassword(fromStdin: boolean | undefined): Promise<string> {
  const password = await readPassword(fromStdin, "New password:");
  if (process.stdin.isTTY && password !== (await readPassword(false, "Once more:"))) {
    throw new PosternError("invalid_input", "the two passwords differ", "Run the command again.");
  }
  return password;
}

export async function showLink(link: string, purpose: string, browser?: "none"): Promise<void> {
  const { openBrowser } = await import("../../client/open-browser.js");
  const opened = browser !== "none" && (await openBrowser(link));
  note(`${opened ? "If no browser opens, open this address" : "Open this address"} to ${purpose}:`);
  note(`  ${link}`);
}
