import type { WebSessionInfo } from "../../contract/browser-sessions.js";

interface Target {
  service: string;
  dbUser: string;
  dbName: string;
  dbRoles: readonly string[];
}

/** What to type for the same connection, each with its title. */
export function commandsFor(
  session: Pick<WebSessionInfo, "public_addr" | "user" | "connector" | "access_requests">,
  { service, dbUser, dbName, dbRoles }: Target,
): [string, string][] {
  const login = [
    ...flag("proxy", session.public_addr),
    ...flag("auth", session.connector ?? "local"),
    ...(session.connector ? [] : flag("user", session.user)),
    ...flag("request-id", session.access_requests.join(",")),
  ];
  const target = [
    shellWord(service),
    ...flag("db-user", dbUser),
    ...flag("db-name", dbName),
    ...flag("db-roles", dbRoles.join(",")),
  ];
  return [
    ["Log in, once a day", ["postern login", ...login].join(" ")],
    ["Open psql", ["postern db connect", ...target].join(" ")],
    ["Or open a local port for any client", ["postern proxy db --tunnel", ...target].join(" ")],
  ];
}

function flag(name: string, value: string): string[] {
  return value === "" ? [] : [`--${name}=${shellWord(value)}`];
}

function shellWord(text: string): string {
  return /^[\w@+:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", String.raw`'\''`)}'`;
}
