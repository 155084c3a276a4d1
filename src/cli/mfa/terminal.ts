import { openSync } from "node:fs";
import { ReadStream } from "node:tty";
import { askAt } from "../lib/prompt.js";

export interface Terminal {
  ask(question: string): Promise<string>;
  close(): void;
}

/** The person's terminal, even where standard input is a file, as in `postern create - < FILE`. */
export function openTerminal(signal: AbortSignal): Terminal | undefined {
  const input = process.stdin.isTTY ? process.stdin : controllingTerminal();
  if (input === undefined) return undefined;
  return {
    ask: (question) => askAt(input, question, { signal }),
    close() {
      if (input !== process.stdin) input.destroy();
    },
  };
}

function controllingTerminal(): ReadStream | undefined {
  // Otherwise no one would see the question.
  if (!process.stderr.isTTY) return undefined;
  try {
    return new ReadStream(openSync("/dev/tty", "r"));
  } catch {
    return undefined;
  }
}
