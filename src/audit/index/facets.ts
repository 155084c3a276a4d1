import { textOf, type StoredEvent } from "../log/stored-event.js";

/** What events are indexed and counted by, beside their session. */
export interface Facets {
  readonly event: string;
  readonly user: string;
  readonly db_service: string;
  readonly db_name: string;
  readonly db_user: string;
  readonly outcome: string;
}

export function facetsOf(event: StoredEvent): Facets {
  return {
    event: event.event,
    user: textOf(event, "user"),
    db_service: textOf(event, "db_service"),
    db_name: textOf(event, "db_name"),
    db_user: textOf(event, "db_user"),
    outcome: outcomeOf(event),
  };
}

function outcomeOf(event: StoredEvent): string {
  // A query's `success` says only that it was let through.
  if (event.event === "db.session.query" || event.success === undefined) return "";
  return textOf(event, "outcome") || (event.success === true ? "ok" : "error");
}

export function isFailure({ outcome }: Facets): boolean {
  return outcome !== "" && outcome !== "ok";
}

export function sessionKey(sid: string): string {
  return `sid=${sid}`;
}

export function indexKeys(facets: Facets): string[] {
  const keys = Object.entries<string>({ ...facets }).map(([name, value]) => `${name}=${value}`);
  return isFailure(facets) ? [...keys, "outcome=failed"] : keys;
}
