import { loadHistory, updateHistory } from "../../client/shell-history.js";
import type { Tunnel } from "../../client/tunnel/listen.js";
import type { ShellOptions } from "../../repl/shell.js";
import { untilSignalled } from "./signals.js";
import { namesOf, type Choice } from "./target.js";

// The shell's own limit is sized for typing, and a script's statements can be far longer.
const MAX_SCRIPT_STATEMENT_CHARS = 16 * 1024 * 1024;

/** Runs the shell on standard input, and says whether all of a script succeeded. */
export async function runBuiltInShell(tunnel: Tunnel, choice: Choice): Promise<boolean> {
  const { runShell } = await import("../../repl/shell.js");
  const { trimHistory } = await import("../../repl/input/history.js");
  const { failed } = await untilSignalled((signal) =>
    runShell({
      ...shellConnection(tunnel, choice),
      input: process.stdin,
      output: process.stdout,
      errors: process.stderr,
      signal,
      maxQueryChars: process.stdin.isTTY ? undefined : MAX_SCRIPT_STATEMENT_CHARS,
      history: {
        load: loadHistory,
        save: (added) => updateHistory((entries) => trimHistory([...entries, ...added])),
      },
    }),
  );
  return !failed;
}

export function shellConnection(
  tunnel: Tunnel,
  choice: Choice,
): Pick<ShellOptions, "connect" | "session"> {
  const { user, database } = namesOf(choice);
  const { service, dbRoles } = choice.route;
  return {
    connect: () => tunnel.connect(),
    session: { service, dbUser: user, dbName: database, dbRoles },
  };
}
