import type { ApiClient } from "../../client/api-client.js";
import { PosternError } from "../../common/errors.js";
import { printable, printableJson } from "../../common/printable.js";
import type { LoggedEvent } from "../../contract/audit.js";
import { outcomeOf, pairsOf, parametersOf, statementOf } from "../../contract/event-text.js";
import type { Input } from "../../contract/routes.js";
import { write } from "../lib/output.js";

type EventRoute = "GET /v1/audit/export" | "GET /v1/audit/tail" | "GET /v1/recordings/:sid/events";

/** Text is made from parsed events, and a string that is much longer might not fit in memory. */
export const LONGEST_SHOWN = 16 * 1024 * 1024;

/** Prints a streamed answer in the format that it comes in, or as text. Says whether it had any. */
export async function printEvents<R extends EventRoute>(
  api: ApiClient,
  route: R,
  input: Input<R>,
  format: "text" | "json" | "csv",
): Promise<boolean> {
  let any = false;
  if (format === "text") {
    for await (const event of api.lines(route, { ...input, shorten: LONGEST_SHOWN })) {
      any = true;
      await write(`${eventLine(event)}\n`);
    }
    return any;
  }

  const response = await api.open(route, input);
  let atLineStart = true;
  try {
    for await (const chunk of response.setEncoding("utf8") as AsyncIterable<string>) {
      const text = chunk.replace(atLineStart ? /^\n+|(?<=\n)\n+/g : /(?<=\n)\n+/g, "");
      atLineStart = chunk.endsWith("\n");
      any ||= text !== "";
      await write(format === "json" ? printableJson(text) : text);
    }
  } catch (cause) {
    const hint = "Check that the server is running and that you are logged in, and try again.";
    throw new PosternError("unreachable", "the answer was cut off before its end", hint, { cause });
  }
  return any;
}

/** One event on one line, safe for a terminal. */
function eventLine(event: LoggedEvent): string {
  const { time, user = "-", sid, db_service: service, db_name: name = "" } = event;
  const columns = [
    time,
    event.event.padEnd(17),
    user,
    service && `${service}/${name}`,
    sid,
    detail(event),
  ];
  return printable(columns.filter(Boolean).join("  "));
}

function detail(event: LoggedEvent): string {
  if (event.event === "db.session.query") {
    const statement = statementOf(event).replace(/[ \t]{2,}/g, " ");
    return [`#${event.ei}`, statement, parametersOf(event)].filter(Boolean).join("  ");
  }
  if (event.event === "db.session.result") {
    return `#${event.query_ei ?? "?"}  ${outcomeOf(event)}  ${event.duration_ms ?? "?"} ms`;
  }
  const account = event.event === "db.session.start" ? [`as ${event.db_user ?? "?"}`] : [];
  return [...(event.success === false ? ["FAILED"] : []), ...account, ...pairsOf(event)].join(" ");
}
