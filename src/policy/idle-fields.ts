import { quote } from "../common/suggest.js";
import { isTemplate } from "../resources/expression/template.js";
import type { Role } from "../resources/kinds.js";
import { bindRole } from "./bound-role.js";

const NO_ONE = { name: "", roles: [], traits: {} };

/** What a valid role says to no effect, each with the way to mend it. */
export function idleFields(role: Role): string[] {
  const { mode, allow } = bindRole(role, NO_ONE);
  const { db_users = [], db_names = [], db_roles = [], db_permissions = [] } = allow.written;
  const named = (entries: readonly string[]): string[] =>
    entries.filter((entry) => !isTemplate(entry));
  const remarks: string[] = [];

  const needsMode = "has no effect without options.create_db_user_mode: keep, in the same role";
  if (!mode && db_permissions.length > 0) remarks.push(`allow.db_permissions ${needsMode}`);
  if (!mode && named(db_roles).length > 0) remarks.push(`allow.db_roles ${needsMode}`);
  if (mode && named(db_users).length > 0) {
    remarks.push(
      "allow.db_users has no effect: with create_db_user_mode, people use their own name",
    );
  }

  const hasLabels = allow.labels !== undefined || allow.expression !== undefined;
  if (!hasLabels && (mode || named([...db_users, ...db_names]).length > 0)) {
    remarks.push("it reaches no database without allow.db_labels, in the same role");
  } else if (!mode && named(db_users).length > 0 && db_names.length === 0) {
    remarks.push("allow.db_users opens nothing without allow.db_names, in the same role");
  }

  for (const [field, entries] of Object.entries({ db_users, db_names })) {
    const pattern = named(entries).find((entry) => entry !== "*" && /\*|^\^.*\$$/.test(entry));
    if (pattern === undefined) continue;
    remarks.push(
      `allow.${field} takes exact names or a lone *, so ${quote(pattern)} is no pattern`,
    );
  }
  return remarks;
}
