import { printable } from "../../common/printable.js";
import type { LoggedEvent } from "../../contract/audit.js";
import { outcomeOf, pairsOf, parametersOf, statementOf } from "../../contract/event-text.js";

/** One event on one line, safe for a terminal. */
export function eventLine(event: LoggedEvent): string {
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
