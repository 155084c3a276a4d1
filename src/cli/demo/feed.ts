import { printable } from "../../common/printable.js";
import type { LoggedEvent } from "../../contract/audit.js";
import { outcomeOf, parametersOf, statementOf } from "../../contract/event-text.js";
import { styled, type Style } from "./style.js";

const LONGEST_DETAIL = 200;

/** An event as a short line for people, with its line feed; empty for the log's own upkeep. */
export function feedLine(event: LoggedEvent): string {
  if (event.event.startsWith("audit.") || event.event === "cert.create") return "";
  const [label, style, text] = describe(event);
  const detail = text.replace(/\s+/g, " ").trim();
  const columns = [
    styled("dim", new Date(event.time).toTimeString().slice(0, 8)),
    styled("bold", printable(textOf(event.reviewer) || (event.user ?? "")).padEnd(5)),
    styled(event.success === false ? "red" : style, label.padEnd(8)),
    printable(detail.length > LONGEST_DETAIL ? `${detail.slice(0, LONGEST_DETAIL)}...` : detail),
  ];
  return `  ${columns.join("  ").trimEnd()}\n`;
}

function describe(event: LoggedEvent): [label: string, style: Style, text: string] {
  const account = textOf(event.username);
  const state = textOf(event.proposed_state ?? event.state).toLowerCase();
  if (event.event === "db.session.result") {
    const took = `(${(event.duration_ms ?? 0).toFixed(1)} ms)`;
    return [event.success ? "ok" : "failed", "green", `${outcomeOf(event)} ${took}`];
  }
  if (event.success === false) return ["refused", "red", `${event.event}: ${event.error ?? ""}`];

  switch (event.event) {
    case "db.session.query":
      return ["query", "cyan", `${statementOf(event)} ${parametersOf(event)}`];
    case "db.session.start": {
      const way = event.access_through === "webui" ? "from the browser" : "with a certificate";
      return ["connect", "bold", `to ${event.db_service ?? ""}, ${way}`];
    }
    case "db.session.end":
      return ["leave", "bold", event.reason ?? ""];
    case "db.session.user.create":
      return ["account", "yellow", `${account} is enabled in PostgreSQL`];
    case "db.session.user.deactivate":
      return ["account", "yellow", `${account} is ${event.delete ? "dropped" : "disabled"}`];
    case "db.session.permissions.update":
      return ["grants", "yellow", grantsOf(event)];
    case "user.login":
      return ["login", "bold", `by ${textOf(event.method)}`];
    case "access_request.create":
      return ["request", "yellow", `${textOf(event.roles)}: ${event.reason ?? ""}`];
    case "access_request.review":
      return ["review", "yellow", `${state} ${textOf(event.roles)}`];
    case "access_request.update":
      return ["request", "yellow", `${textOf(event.roles)} is ${state}`];
    default:
      return [event.event, "bold", textOf(event.name ?? event.reason)];
  }
}

/** `SELECT (6 tables, 1 view)` */
function grantsOf(event: LoggedEvent): string {
  const summary = event.permission_summary as { permission: string; counts: object }[];
  const count = ([kind, n]: [string, unknown]): string =>
    `${String(n)} ${kind}${n === 1 ? "" : "s"}`;
  return summary
    .map(
      ({ permission, counts }) => `${permission} (${Object.entries(counts).map(count).join(", ")})`,
    )
    .join(", ");
}

function textOf(value: unknown): string {
  return Array.isArray(value) ? value.join(", ") : typeof value === "string" ? value : "";
}
