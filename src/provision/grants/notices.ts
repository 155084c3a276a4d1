import { groupBy } from "../../common/group-by.js";
import { quoteName } from "../admin/roles.js";
import { permissionsSql, type Holding } from "../model/rights.js";

const MAX_NAMED = 5;

export function nameSome(holdings: readonly Holding[]): string {
  const names = holdings.slice(0, MAX_NAMED).map(({ target }) => target.sqlName);
  const rest = holdings.length - names.length;
  return names.join(", ") + (rest > 0 ? ` and ${rest} more` : "");
}

/** The SQL that lets the admin user grant these. */
export function grantOptionSql(holdings: readonly Holding[], adminName: string): string[] {
  const groups = groupBy(
    holdings,
    ({ target, rights }) => `GRANT ${permissionsSql(rights)} ON ${target.type}`,
  );
  return [...groups].map(([start, group]) => {
    const names = group.map(({ target }) => target.sqlName).join(", ");
    return `${start} ${names} TO ${quoteName(adminName)} WITH GRANT OPTION;`;
  });
}

/** Names what the admin user cannot grant, and the SQL that mends it. */
export function describeSkipped(
  skipped: readonly Holding[],
  adminName: string,
): { message: string; fix: string } {
  return {
    message: `skipped ${nameSome(skipped)}: the admin user ${quoteName(adminName)} lacks the grant option`,
    fix: grantOptionSql(skipped.slice(0, MAX_NAMED), adminName).join(" "),
  };
}
