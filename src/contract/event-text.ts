// Events in words, alike in the CLI and the web app. Nothing here is escaped yet.
import type { LoggedEvent } from "./audit.js";

/** Keys that a viewer shows by themselves, or that tell a reader little. */
const LEFT_OUT = new Set(
  "ei event code uid time cluster_name sid user user_id impersonator_id name_id user_kind user_roles db_service db_protocol db_uri db_name db_user db_origin server_id server_hostname namespace server_version success updated_by participants session_start session_stop startup_parameters line_marks".split(
    " ",
  ),
);
const UNSET_TIME = "0001-01-01T00:00:00Z";

/** `key=value`, for each key that is particular to the event. */
export function pairsOf(event: LoggedEvent): string[] {
  return Object.entries(event)
    .filter(([key, value]) => !LEFT_OUT.has(key) && value !== UNSET_TIME)
    .map(([key, value]) => `${key}=${isPlain(value) ? value : JSON.stringify(value)}`);
}

function isPlain(value: unknown): value is string {
  return typeof value === "string" && /^[^\s"=]+$/.test(value);
}

/** The text, or what stands for it where a statement was run by name. */
export function statementOf({ db_query: text = "", ...event }: LoggedEvent): string {
  if (text !== "") return text;
  if (event.portal_name !== undefined) return `-- fetch from the cursor ${event.portal_name}`;
  if (event.statement_name !== undefined)
    return `-- run the prepared statement ${event.statement_name}`;
  return "";
}

/** `$1 = 'text', $2 = NULL` */
export function parametersOf(event: LoggedEvent): string {
  const encoded = new Set(event.db_query_parameters_base64);
  const cut = new Map(
    event.db_query_parameters_capped?.map((each) => [each.position, each.length]),
  );
  const shown = (event.db_query_parameters ?? []).map((value, index) => {
    const position = index + 1;
    const literal = value === null ? "NULL" : `'${value.replaceAll("'", "''")}'`;
    const rest = cut.has(position) ? ` (cut from ${cut.get(position) ?? 0} bytes)` : "";
    return `$${position} = ${encoded.has(position) ? "base64 " : ""}${literal}${rest}`;
  });
  return shown.join(", ");
}

export function outcomeOf(event: LoggedEvent): string {
  const { outcome, command_tag: tag, error, sqlstate, copy_direction: direction } = event;
  if (outcome === "error") return `ERROR:  ${error ?? ""}${sqlstate ? ` (${sqlstate})` : ""}`;
  if (outcome === "ok") {
    const copied = direction ? ` (${event.copy_bytes ?? 0} bytes ${direction})` : "";
    // A result that was fetched in parts has no tag, or one that counts only the last part.
    const rows = event.affected_records;
    const isCounted = rows === undefined || tag?.endsWith(` ${rows}`) === true;
    const fetched = isCounted ? "" : ` (${rows} ${rows === 1 ? "row" : "rows"} fetched)`;
    return `${tag ?? "OK"}${fetched}${copied}`;
  }
  const words = outcome === "unknown" ? "outcome unknown" : (outcome ?? "").replace("_", " ");
  return [tag, `(${words}${error ? `: ${error}` : ""})`].filter(Boolean).join(" ");
}
