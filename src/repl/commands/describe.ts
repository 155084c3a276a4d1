import { queryCatalog } from "../database/catalog.js";
import type { ShellSession } from "../database/session.js";
import { ResultPrinter } from "../render/result.js";
import type { Row } from "../render/table.js";
import { printableSlices } from "../render/text.js";

/** A table as psql-describe hands it over. */
interface Described {
  readonly title?: string | null;
  readonly headers: string[];
  readonly aligns: string[];
  readonly cells: string[];
  readonly footers?: (string | null)[] | null;
  readonly opt: { readonly default_footer: boolean };
}

/** Runs one of psql's `\d` commands, or `\l`. Returns false if psql has none of that name. */
export async function describe(
  session: ShellSession,
  name: string,
  pattern: string,
  interrupt: AbortSignal,
): Promise<boolean> {
  const { connection } = session;
  const library = await import("psql-describe");
  const [major = 0] = (connection.parameters.get("server_version") ?? "").split(/\D/).map(Number);
  let isKnown = true;

  const show = (item: string | object): void => {
    if (interrupt.aborted) return;
    if (typeof item !== "string") showTable(session, item as Described);
    else if (item.startsWith("invalid command \\")) isKnown = false;
    else if (item.startsWith("ERROR:")) session.fail({ message: item.replace(/^ERROR: +/, "") });
    else if (isKnown) session.errors.write(printableSlices(`${item}\n`));
  };
  await library.describe(
    `\\${name} ${pattern}`,
    session.info.dbName,
    (sql) => queryCatalog(connection, sql, interrupt),
    show,
    false,
    major * 10_000,
    connection.dialect.standardStrings,
  ).promise;
  return isKnown;
}

/** The library's own drawing would pass control characters on, and miscounts wide ones. */
function showTable(session: ShellSession, table: Described): void {
  const { headers, aligns, cells } = table;
  const columns = headers.map((name, index) => ({
    name,
    alignment: aligns[index] === "r" ? ("right" as const) : ("left" as const),
  }));
  const rows: Row[] = [];
  for (let at = 0; at < cells.length; at += headers.length) {
    rows.push(cells.slice(at, at + headers.length));
  }
  const footers = (table.footers ?? []).filter((footer): footer is string => Boolean(footer));
  const isList = table.opt.default_footer && footers.length === 0;

  // As in psql, \x turns lists but leaves the description of one table alone.
  const printer = new ResultPrinter(session.screen, columns, {
    expanded: table.opt.default_footer ? session.expanded : "off",
    title: table.title ?? undefined,
  });
  printer.addAll(rows);
  printer.finish(isList ? undefined : footers);
}
