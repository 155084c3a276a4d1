import { isUtf8 } from "node:buffer";
import { PosternError } from "../common/errors.js";
import { decodeText } from "../wire/encodings.js";
import { PROTOCOL_3_0, type StartupMessage, type StartupParameter } from "../wire/startup.js";

/** All that PostgreSQL reads as false. Anything else asks for replication, or is refused by it. */
const FALSE = /^(?:0|f|fa|fal|fals|false|n|no|of|off)$/i;

export interface StartupRequest {
  readonly dbUser: string;
  readonly dbName: string;
  readonly replication: boolean;
  /** What goes to the server beside the user and the database that the Grant names. */
  readonly parameters: readonly StartupParameter[];
  /** Set if the client asked for more than protocol 3.0: the `_pq_.` options among that. */
  readonly declinedOptions?: readonly Buffer[];
}

/**
 * Applies PostgreSQL's own defaults and its rule that the last of a repeated parameter wins, before
 * any check. The server gets a packet rebuilt from the result, so it has nothing left to interpret.
 */
export function readStartupRequest({ version, parameters }: StartupMessage): StartupRequest {
  const decisive = new Map<string, Buffer>();
  const passed: StartupParameter[] = [];
  const options: Buffer[] = [];
  for (const [name, value] of parameters) {
    const key = name.toString("latin1");
    if (key === "user" || key === "database" || key === "replication") decisive.set(key, value);
    else if (key.startsWith("_pq_.")) options.push(name);
    else passed.push([name, value]);
  }

  const mode = decisive.get("replication");
  const replication = mode !== undefined && !FALSE.test(mode.toString("latin1"));
  if (replication) passed.push([Buffer.from("replication"), mode]);

  const dbUser = nameIn(decisive, "user");
  return {
    dbUser,
    dbName: nameIn(decisive, "database") || dbUser,
    replication,
    parameters: passed,
    declinedOptions: version !== PROTOCOL_3_0 || options.length > 0 ? options : undefined,
  };
}

/** The parameters as the audit log shows them. */
export function parametersAsText({ parameters }: StartupRequest): Record<string, string> {
  return Object.fromEntries(
    parameters.map(([name, value]) => [decodeText(name, "UTF8"), decodeText(value, "UTF8")]),
  );
}

/** Such a connection is in no database and commits nothing. Takes what `parametersAsText` gives. */
export function isPhysicalReplication(parameters: Record<string, string> = {}): boolean {
  return parameters.replication !== undefined && parameters.replication !== "database";
}

function nameIn(parameters: Map<string, Buffer>, key: string): string {
  const name = parameters.get(key) ?? Buffer.alloc(0);
  if (isUtf8(name)) return name.toString();
  throw new PosternError(
    "invalid_input",
    `the ${key} name is not valid UTF-8`,
    "Give the name in UTF-8, whatever the session's client_encoding is.",
  );
}
