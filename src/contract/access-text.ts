// Access in words, alike in the CLI and the web app. Nothing here is escaped yet.
import type { AccessChange, Grounds } from "./holding.js";

/** In words that follow a right, or "" for a plain login. */
export function groundsText(grounds: Grounds): string {
  const {
    access_requests: ids = [],
    expires,
    impersonates,
    impersonated_roles: roles = [],
  } = grounds;
  return [
    impersonates !== undefined &&
      `by impersonating ${impersonates} with ${roles.join(", ") || "no role"}`,
    [ids.length > 0 && `under request ${ids.join(" and ")}`, expires && `until ${expires}`]
      .filter(Boolean)
      .join(" "),
  ]
    .filter(Boolean)
    .join(", ");
}

/** What is gained or lost, and on what grounds. */
export function changeText(change: AccessChange): string {
  const tense = change.effect === "gain" ? "so far" : "still";
  const otherwise = change.held_otherwise && `${tense} held by request or impersonation`;
  const later = change.later && "once a lock has gone or a request has started";
  const notes = [groundsText(change), otherwise, later].filter(Boolean).join("; ");
  return notes === "" ? change.what : `${change.what} (${notes})`;
}
