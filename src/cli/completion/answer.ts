import { text } from "node:stream/consumers";
import { printable } from "../../common/printable.js";
import type { Command } from "../lib/command.js";
import { candidatesAt } from "./candidates.js";
import { positionOf } from "./position.js";

/** A server supplies some candidates, and bash puts one on the command line unquoted. */
const PLAIN_WORD = /^[\w.-]+$/;

/**
 * Reads the words up to the cursor, each ended by a NUL. Prints `:files`, or a line for each candidate
 * with any description after a tab. Users have saved the scripts that read this, so it cannot change.
 */
export async function answerShell(program: Command): Promise<void> {
  const words = (await text(process.stdin)).split("\0").slice(0, -1);
  const candidates = await candidatesAt(positionOf(program, words));
  const lines =
    candidates === "files"
      ? [":files"]
      : candidates
          .filter(({ word }) => PLAIN_WORD.test(word))
          .map(({ word, description }) =>
            description ? `${word}\t${printable(description)}` : word,
          );
  // The shell waits for the exit, which a request that was given up on must not delay.
  process.stdout.write(lines.map((line) => `${line}\n`).join(""), () => process.exit());
}
