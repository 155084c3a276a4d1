import type { LoggedEvent } from "../../contract/audit.js";
import { sqlOf } from "../audit/event-words.js";

/** With `protocol_events`, these repeat what a statement's own event says. */
const REPEATS = /^db\.session\.postgres\.statements\.(bind|execute|close)$/;

export interface TimelineEntry {
  readonly event: LoggedEvent;
  /** Undefined for what is no statement, such as the session's start. */
  readonly sql: string | undefined;
  /** One Query can hold several statements, and each has a result. */
  readonly results: LoggedEvent[];
}

export function isStep({ event }: LoggedEvent): boolean {
  return !REPEATS.test(event);
}

/** Puts each result with its statement, which in a pipeline is not the one just before it. */
export function entriesOf(events: readonly LoggedEvent[]): TimelineEntry[] {
  const entries = new Map<number, TimelineEntry>();
  for (const event of events) {
    const asked = entries.get(event.query_ei ?? -1);
    if (asked) asked.results.push(event);
    else entries.set(event.ei, { event, sql: sqlOf(event), results: [] });
  }
  return [...entries.values()];
}

export function hasFailed({ event, results }: TimelineEntry): boolean {
  return [event, ...results].some(({ success }) => success === false);
}
