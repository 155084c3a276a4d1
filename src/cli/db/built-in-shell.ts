import { namesOf, type ListedTarget } from "../../client/database-target.js";
import { HomeList } from "../../client/home-list.js";
import type { LocalTunnel } from "../../client/tunnel/listen.js";
import type { ShellOptions } from "../../repl/shell.js";
import { untilSignalled } from "./signals.js";

// The shell's own limit is sized for typing, and a script's statements can be far longer.
const MAX_SCRIPT_STATEMENT_CHARS = 16 * 1024 * 1024;

/** Runs the shell on standard input, and says whether all of a script succeeded. */
export async function runBuiltInShell(tunnel: LocalTunnel, choice: ListedTarget): Promise<boolean> {
  const { runShell } = await import("../../repl/shell.js");
  const { trimHistory } = await import("../../repl/input/history.js");
  const history = new HomeList("history.json", "entries");
  const { failed } = await untilSignalled((signal) =>
    runShell({
      ...shellConnection(tunnel, choice),
      input: process.stdin,
      output: process.stdout,
      errors: process.stderr,
      signal,
      maxQueryChars: process.stdin.isTTY ? undefined : MAX_SCRIPT_STATEMENT_CHARS,
      history: {
        load: () => history.read(),
        save: (added) => history.change((entries) => trimHistory([...entries, ...added])),
      },
    }),
  );
  return !failed;
}

export function shellConnection(
  tunnel: LocalTunnel,
  choice: ListedTarget,
): Pick<ShellOptions, "connect" | "session"> {
  const { user, database } = namesOf(choice);
  const { service, dbRoles } = choice.route;
  return {
    connect: () => tunnel.connect(),
    session: { service, dbUser: user, dbName: database, dbRoles },
  };
}
