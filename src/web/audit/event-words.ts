import type { LoggedEvent } from "../../contract/audit.js";
import { outcomeOf, pairsOf, statementOf } from "../../contract/event-text.js";
import { counted, formatElapsed } from "../lib/format.js";
import type { Tone } from "../ui/badge.js";

/** Each type's title, and what it is called when it failed. */
const TITLES = new Map<string, readonly [string, string?]>([
  ["db.session.query", ["Statement"]],
  ["db.session.query.failed", ["Statement refused", "Statement refused"]],
  ["db.session.result", ["Result", "Statement failed"]],
  ["db.session.postgres.statements.parse", ["Statement prepared"]],
  ["db.session.postgres.function", ["Function called"]],
  ["db.session.start", ["Connected", "Connection refused"]],
  ["db.session.end", ["Disconnected"]],
  ["db.session.malformed_packet", ["Malformed message"]],
  ["db.session.user.create", ["Account enabled", "Account not enabled"]],
  ["db.session.user.deactivate", ["Account disabled", "Account not disabled"]],
  ["db.session.user.revoke", ["Gains taken back"]],
  ["db.session.user.rename", ["Account set aside"]],
  ["db.session.permissions.update", ["Permissions granted"]],
  ["db.session.ending", ["Work may still commit"]],
  ["client.disconnect", ["Ended by postern"]],
  ["session.kill", ["Ended a session"]],
  ["session.recording.access", ["Viewed a session"]],
  ["user.login", ["Logged in", "Login failed"]],
  ["user.logout", ["Logged out"]],
  ["user.password_change", ["Password set"]],
  ["reset_password_token.create", ["Invitation made"]],
  ["cert.create", ["Certificate issued"]],
  ["access_request.create", ["Access requested"]],
  ["access_request.review", ["Request reviewed"]],
  ["access_request.assume", ["Roles assumed"]],
  ["access_request.drop", ["Roles dropped"]],
  ["action.refused", ["Refused", "Refused"]],
  ["audit.read", ["Read the audit log"]],
  ["secret.read", ["Read secrets"]],
  ["discovery.poll", ["Discovery works again", "Discovery failed"]],
  ["installer.send", ["Installer sent"]],
  ["installer.result", ["Installer finished", "Installer failed"]],
  ["change.revert", ["Change reverted", "Revert failed"]],
  ["change.preview", ["Revert previewed"]],
]);

/** Any other type is titled from its name: `role.create` is "Role created". */
export function titleOf({ event, success, outcome, delete: wasDropped }: LoggedEvent): string {
  if (wasDropped === true && success) return "Account dropped";
  if (outcome === "rolled_back") return "Rolled back";
  if (outcome === "not_run") return "Not run";
  if (outcome === "unknown") return "Outcome unknown";
  const plain = event
    .replace(/^db\.(?!session)/, "database.")
    .replace(/\.(create|update|delete|restore|rotate)$/, ".$1d")
    .replace(/[._]/g, " ")
    .replace(/^./, (first) => first.toUpperCase());
  const [title, failed = `${title} (failed)`] = TITLES.get(event) ?? [plain];
  return success === false ? failed : title;
}

export function toneOf(logged: LoggedEvent): Tone {
  const { event, code, success, outcome = "error" } = logged;
  if (success === false) return outcome === "error" ? "bad" : "warn";
  if (code.endsWith("E")) return "bad";
  if (code.endsWith("W") || event === "client.disconnect") return "warn";
  if (event === "db.session.result") return "good";
  return sqlOf(logged) === undefined ? "neutral" : "accent";
}

/** Undefined for an event that is no statement. */
export function sqlOf(event: LoggedEvent): string | undefined {
  if (event.event === "db.session.query") return statementOf(event);
  if (event.event === "db.session.postgres.statements.parse") return event.query ?? "";
  if (event.event !== "db.session.postgres.function") return undefined;
  return `-- call the function with OID ${event.function_oid ?? ""}`;
}

/** `3 rows`, `UPDATE 2`, or the error. */
export function resultOf(event: LoggedEvent): string {
  const { outcome, command_tag: tag = "", affected_records: rows } = event;
  const isRows = outcome === "ok" && tag.startsWith("SELECT") && rows !== undefined;
  return isRows ? counted(rows, "row") : outcomeOf(event);
}

export function wayOf(accessThrough: unknown): string {
  return accessThrough === "webui" ? "Browser" : "Client";
}

/** One line about an event that is no statement. */
export function summaryOf(event: LoggedEvent): string {
  const text = (key: string): string =>
    [event[key]]
      .flat()
      .filter((each) => typeof each === "string")
      .join(", ");
  const parts = (...all: string[]): string => all.filter(Boolean).join(" · ");

  if (event.event === "db.session.result") {
    return parts(resultOf(event), formatElapsed(event.duration_ms ?? 0));
  }
  if (event.event === "action.refused") return parts(text("resources"), text("error"));
  if (event.error) return event.error;
  switch (event.event) {
    case "db.session.start":
      return parts(
        `${text("db_name")} as ${text("db_user")}`,
        wayOf(event.access_through),
        text("addr.remote"),
      );
    case "db.session.ending":
    case "db.session.end":
    case "client.disconnect":
      return text("reason");
    case "db.session.user.create":
    case "db.session.user.deactivate":
      return parts(text("username"), text("roles"));
    case "db.session.user.revoke":
      return parts(text("username"), text("revoked"));
    case "db.session.user.rename":
      return `${text("username")} is now ${text("new_name")}`;
    case "db.session.permissions.update":
      return grantsOf(event);
    case "session.kill":
    case "session.recording.access":
      return parts(`of ${text("participants")}`, text("reason"));
    case "user.login":
      return parts(text("method"), text("addr.remote"));
    case "access_request.create":
      return parts(text("roles"), text("reason"));
    case "cert.create": {
      const { identity } = event as { identity?: { route_to_database?: { service_name: string } } };
      const service = identity?.route_to_database?.service_name;
      return `for ${text("hosts") || (service ? `the database ${service}` : "a login")}`;
    }
    default: {
      const others = pairsOf(event).filter((pair) => !/^(name|addr\.\w+)=/.test(pair));
      return parts(text("name"), others.join(" "));
    }
  }
}

function grantsOf(event: LoggedEvent): string {
  const summary = event.permission_summary as { permission: string; counts: object }[];
  const grants = summary.map(({ permission, counts }) => {
    const objects = Object.entries(counts).map(([kind, count]) => counted(Number(count), kind));
    return `${permission} on ${objects.join(", ")}`;
  });
  return grants.join(" · ") || "none";
}
