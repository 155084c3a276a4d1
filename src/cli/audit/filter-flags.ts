import { InvalidArgumentError, Option } from "commander";
import { DAY, parseDuration } from "../../common/duration.js";
import type { AuditFilter } from "../../contract/audit.js";
import { parseTime } from "../../resources/schema/time.js";
import type { Command } from "../lib/command.js";
import { usageError } from "../lib/failure.js";
import { commaList } from "../lib/flags.js";

const DATE = /^\d{4}-\d\d-\d\d$/;
const WITHOUT_ZONE = /[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?$/i;

export interface FilterFlags extends Omit<AuditFilter, "db_service" | "db_name" | "db_user"> {
  dbService?: string;
  dbName?: string;
  dbUser?: string;
}

export function addTimeFlags(command: Command): Command {
  return command
    .option(
      "--from <time>",
      "from this time: 2030-01-31, 2030-01-31T09:00Z, or 2h for 2 hours ago",
      (text) => readTime(text, 0),
    )
    .option("--to <time>", "before this time; a date counts with all of its day", (text) =>
      readTime(text, DAY),
    );
}

export function addSessionFlags(command: Command): Command {
  return command
    .option("--user <name>", "by this person")
    .option("--db, --db-service <name>", "on this database")
    .option("--db-name <name>", "in this database of the PostgreSQL server")
    .option("--db-user <name>", "as this database account");
}

export function addEventFlags(command: Command): Command {
  const outcomes = ["ok", "failed", "error", "rolled_back", "not_run", "unknown"];
  return addSessionFlags(command)
    .option("--type <events>", "of these types, such as db.session.query or 'user.*'", commaList)
    .option("--sid <id>", "of this session")
    .addOption(
      new Option("--outcome <outcome>", "results, logins and refusals that ended so").choices(
        outcomes,
      ),
    )
    .option("--grep <text>", "with this text in any value, whatever its case");
}

export function filterOf(flags: FilterFlags): AuditFilter {
  const { from, to, type, user, sid, outcome, grep } = flags;
  if (from !== undefined && to !== undefined && Date.parse(from) > Date.parse(to)) {
    throw usageError("--from is later than --to", "Swap them.");
  }
  const database = { db_service: flags.dbService, db_name: flags.dbName, db_user: flags.dbUser };
  return { from, to, type, user, sid, outcome, grep, ...database };
}

/** A time with no zone is in UTC, as the times that are printed are. */
function readTime(given: string, afterMidnight: number): string {
  const text = given.trim();
  try {
    if (text === "now") return new Date().toISOString();
    if (DATE.test(text)) {
      return new Date(Date.parse(parseTime(`${text}T00:00Z`) ?? "") + afterMidnight).toISOString();
    }
    if (/^-?[\d.]+[a-zµ]/.test(text)) {
      return new Date(Date.now() - parseDuration(text.replace(/^-| ago$/g, ""))).toISOString();
    }
    return new Date(parseTime(WITHOUT_ZONE.test(text) ? `${text}Z` : text) ?? "").toISOString();
  } catch {
    throw new InvalidArgumentError(
      "Give a date (2030-01-31), a time (2030-01-31T09:00:00Z) or how long ago (90m, 7d).",
    );
  }
}
