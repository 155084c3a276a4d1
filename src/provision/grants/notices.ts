import { nameSome } from "../../common/name-some.js";
import { quoteName } from "../admin/roles.js";
import { permissionsSql, statementsOn, type Holding } from "../model/rights.js";

const MAX_NAMED = 5;

export function nameTargets(holdings: readonly Holding[]): string {
  const names = holdings.map(({ target }) => target.sqlName);
  return nameSome(names, MAX_NAMED);
}

/** The SQL that lets the admin user grant these. */
export function grantOptionSql(holdings: readonly Holding[], adminName: string): string[] {
  const to = `TO ${quoteName(adminName)} WITH GRANT OPTION;`;
  return statementsOn(holdings, ({ rights }) => `GRANT ${permissionsSql(rights)}`, to);
}

/** Names what the admin user cannot grant, and the SQL that mends it. */
export function describeSkipped(
  skipped: readonly Holding[],
  adminName: string,
): { message: string; fix: string } {
  return {
    message: `skipped ${nameTargets(skipped)}: the admin user ${quoteName(adminName)} lacks the grant option`,
    fix: grantOptionSql(skipped.slice(0, MAX_NAMED), adminName).join(" "),
  };
}
