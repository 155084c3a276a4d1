import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../../common/duration.js";
import { connectApi, connectAsPerson } from "../connect.js";
import { listDatabases } from "../db/selection.js";
import type { Candidate } from "./candidates.js";
import type { Position } from "./position.js";

const PATIENCE = 2 * SECOND;

/** Those that the caller may reach. None if the proxy cannot say so at once, for whatever reason. */
export function databases(position: Position): Promise<Candidate[]> {
  return Promise.race([ask(position).catch(() => []), sleep(PATIENCE, [])]);
}

async function ask({ command, given }: Position): Promise<Candidate[]> {
  for (const [name, value] of given) command.setOptionValue(name, value);
  const isForAdministrators = command.options.some(({ long }) => long === "--data-dir");
  const api = await (isForAdministrators ? connectApi : connectAsPerson)(command);
  const found = await listDatabases(api, {});
  return found.map(({ name, description }) => ({ word: name, description }));
}
