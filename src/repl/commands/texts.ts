import { VERSION } from "../../common/package.js";
import { printable } from "../../common/printable.js";
import type { ShellSession } from "../database/session.js";

const NAME = `Postern PostgreSQL interactive shell (v${VERSION})`;

export const HELP = String.raw`General:
  \q                  Leave the shell.
  \?, help            Show this help.
  \postern            Show the shell's version and limits (also \teleport).

Statements:
  \g                  Run the statement so far, or the last one again.
  \watch [SEC] [c=N]  Run it every SEC seconds, until Ctrl-C or N times.
  \p                  Show the statement so far.
  \r                  Forget the statement so far.

Informational (add + for more detail, S for system objects):
  \d                  List tables, views, and sequences.
  \d NAME             Describe a table, view, sequence or index.
  \dt \dv \dm \di \ds [PATTERN]
                      List tables, views, materialized views, indexes, sequences.
  \dn \df \dT \du \dp \dx [PATTERN]
                      List schemas, functions, types, roles, privileges, extensions.
  \l [PATTERN]        List databases.
  psql's other \d commands work too.

Formatting:
  \x [on|off|auto]    Show each row as a list of columns.
  \timing [on|off]    Show how long each statement takes.

Connection/Session:
  \session            Show the user, roles and database of this session.

Keys:
  Tab completes. Up, Down and Ctrl-R reach the history. Ctrl-C cancels.
`;

export function banner(session: ShellSession): string {
  return `${NAME}\n${connectedTo(session)}Type "help" or \\? for help.\n\n`;
}

export function about(maxChars: number): string {
  return `${NAME}
Every statement is recorded in the audit log.
A statement can have ${maxChars} characters, and a row 16 MiB.
For COPY to or from the client, files and variables, use psql through \`postern db connect\`.
`;
}

export function sessionDetails(session: ShellSession): string {
  const { user, roles, dbRoles } = session.info;
  const details = Object.entries({
    "Logged in as": user,
    Roles: roles?.join(", "),
    "Database roles": dbRoles?.join(", "),
  }).map(([label, value]) => (value ? `${label}: ${printable(value)}\n` : ""));
  return connectedTo(session) + details.join("");
}

export function invalidCommand(name: string): string {
  const shown = printable(name.slice(0, 60));
  return `Invalid command \\${shown}.\nTry "help" or "\\?" for the list of supported commands.\n`;
}

export function tooLong(maxChars: number): string {
  return `ERROR: Unable to execute query. Max query size limit (${maxChars} characters) exceeded.
For long queries, execute it using \`postern db\` commands.
`;
}

function connectedTo({ info, connection }: ShellSession): string {
  const version = connection.parameters.get("server_version")?.split(" ")[0] ?? "";
  return [
    `Connected to "${info.service}" instance as "${info.dbUser}" user.`,
    `Database "${info.dbName}" on PostgreSQL ${version}.`,
  ]
    .map((line) => `${printable(line)}\n`)
    .join("");
}
