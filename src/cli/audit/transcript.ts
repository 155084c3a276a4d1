import { printable, printableLines } from "../../common/printable.js";
import { Recent } from "../../common/recent.js";
import type { LoggedEvent } from "../../contract/audit.js";
import { outcomeOf, parametersOf, statementOf } from "../../contract/event-text.js";
import { formatTime } from "../lib/output.js";

/** Turns a session's events into the lines that psql would have shown, without the rows. */
export class Transcript {
  private lastAsked: number | undefined;
  /** In a pipeline, results come after later statements, and have to name their own. */
  private readonly beginnings = new Recent<number | undefined, string>(10_000);

  linesFor(event: LoggedEvent): string[] {
    const { db_name: name = "", reason = "" } = event;
    switch (event.event) {
      case "db.session.start":
        return [
          remark(`Session ${event.sid ?? ""}, ${formatTime(event.time)}`),
          remark(
            `${event.user ?? ""} connected to ${event.db_service ?? ""}/${name} as ${event.db_user ?? ""}`,
          ),
          "",
        ];
      case "db.session.query": {
        const parameters = parametersOf(event);
        return [
          ...this.asked(event, statementOf(event)),
          ...(parameters ? [remark(parameters)] : []),
        ];
      }
      case "db.session.postgres.statements.parse":
        return [...this.asked(event, event.query ?? ""), remark("prepared"), ""];
      case "db.session.postgres.function":
        return this.asked(event, `-- call the function with OID ${event.function_oid ?? ""}`);
      case "db.session.result":
        return this.answered(event);
      case "db.session.query.failed":
        return [remark(`A statement was refused: ${event.error ?? ""}`), ""];
      case "db.session.malformed_packet":
        return [remark("The client sent a malformed message")];
      case "db.session.end":
        return [
          remark(`Session ended, ${formatTime(event.session_stop ?? event.time)}: ${reason}`),
        ];
      default:
        return [];
    }
  }

  /** Every line has a prompt, so that no statement can pose as a result. */
  private asked(event: LoggedEvent, text: string): string[] {
    this.lastAsked = event.ei;
    this.beginnings.set(event.ei, text.length > 60 ? `${text.slice(0, 60)}...` : text);
    const name = printable(event.db_name ?? "");
    const lines = printableLines(text.replaceAll("\r\n", "\n")).split("\n");
    return lines.map((line, index) => `${name}${index === 0 ? "=>" : "->"} ${line}`);
  }

  private answered(event: LoggedEvent): string[] {
    const { outcome, command_tag: tag = "", affected_records: rows, query_ei: asked } = event;
    const isRows = outcome === "ok" && tag.startsWith("SELECT") && rows !== undefined;
    const answer = isRows ? `(${rows} ${rows === 1 ? "row" : "rows"})` : outcomeOf(event);
    const time = outcome === "not_run" ? [] : [`Time: ${(event.duration_ms ?? 0).toFixed(3)} ms`];
    const earlier =
      asked === this.lastAsked
        ? []
        : [remark(`in answer to: ${this.beginnings.get(asked) ?? "an earlier statement"}`)];
    return [...earlier, printable(answer), ...time, ""];
  }
}

function remark(text: string): string {
  return `-- ${printable(text)}`;
}
