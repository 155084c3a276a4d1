// What a role's schema cannot say: its patterns, templates and expressions must compile.
import { distance } from "fastest-levenshtein";
import { quote } from "../../common/suggest.js";
import { compilePredicate, type PredicateScope } from "../expression/compile.js";
import { compilePattern } from "../expression/pattern.js";
import { compileRoleMatcher, compileTemplate, isTemplate } from "../expression/template.js";
import type { Path, Report } from "../schema/fields.js";
import { reporting } from "../schema/normalize.js";
import type { RoleConditions, Side } from "./role-conditions.js";

/** `allow` and `deny` have the same fields, but not the same rules for them. */
export function checkConditions(
  conditions: RoleConditions,
  side: Side,
  ruleResources: readonly string[],
  report: Report,
): void {
  checkDatabaseFields(conditions, side, report);
  checkRules(conditions, ruleResources, report);
  checkRequests(conditions, side, report);
  checkImpersonation(conditions, side, report);
}

function checkDatabaseFields(conditions: RoleConditions, side: Side, report: Report): void {
  checkSelector(conditions.db_labels, ["db_labels"], report);
  checkPredicate(conditions.db_labels_expression, "labels", ["db_labels_expression"], report);

  for (const field of ["db_users", "db_names", "db_roles"] as const) {
    checkEach(conditions[field], [field], report, (entry, path) => {
      compileTemplate(entry);
      const literally = `For a name that really is so, write '{{${quote(entry)}}}'.`;
      // In allow such an entry is merely useless. In deny it would look like a guard and be none.
      if (side === "deny" && entry !== "*" && !isTemplate(entry) && /\*|^\^.*\$$/.test(entry)) {
        report(
          path,
          `${field} takes exact names or a lone *, not patterns`,
          `List each name. ${literally}`,
        );
      }
      if (side === "deny" && entry !== entry.trim()) {
        report(path, "this name begins or ends with a space", `Remove the space. ${literally}`);
      }
      if (!isTemplate(entry) && entry.includes(side === "deny" ? "," : ", ")) {
        report(
          path,
          "this would be one name with a comma in it",
          `Write a list like [a, b]. ${literally}`,
        );
      }
      if (side === "allow" && field === "db_roles" && entry === "*") {
        report(path, "* is valid only in deny", "Name each database role.");
      }
    });
  }

  for (const [index, { match, permissions }] of (conditions.db_permissions ?? []).entries()) {
    checkSelector(match, ["db_permissions", index, "match"], report);
    if (side === "allow" && permissions.includes("*")) {
      const path = ["db_permissions", index, "permissions", permissions.indexOf("*")];
      report(path, "* is valid only in deny", "Name each permission, such as SELECT and INSERT.");
    }
  }
}

function checkRules(
  { rules = [] }: RoleConditions,
  known: readonly string[],
  report: Report,
): void {
  for (const [index, { resources, where }] of rules.entries()) {
    checkEach(resources, ["rules", index, "resources"], report, (resource, path) => {
      const meant = known.includes(resource) ? undefined : misspeltResource(resource, known);
      if (meant !== undefined) {
        report(path, `unknown resource ${quote(resource)}`, `Did you mean "${meant}"?`);
      }
    });
    // A rule on Teleport's other kinds may use variables that only those have.
    if (resources.some((resource) => resource === "*" || known.includes(resource))) {
      checkPredicate(where, "rule", ["rules", index, "where"], report);
    }
  }
}

function misspeltResource(word: string, known: readonly string[]): string | undefined {
  if (/^databases?$/i.test(word)) return "db";
  return known.find((each) => distance(each, word.slice(0, 50).toLowerCase()) <= 1);
}

function checkRequests(conditions: RoleConditions, side: Side, report: Report): void {
  for (const field of ["request", "review_requests"] as const) {
    const { roles, claims_to_roles = [] } = conditions[field] ?? {};
    checkEach(roles, [field, "roles"], report, compileRoleMatcher);
    for (const [index, mapping] of claims_to_roles.entries()) {
      const path = [field, "claims_to_roles", index];
      reporting([...path, "value"], report, () => compilePattern(mapping.value));
      checkEach(mapping.roles, [...path, "roles"], report, compileRoleMatcher);
    }
  }
  checkPredicate(conditions.review_requests?.where, "review", ["review_requests", "where"], report);

  const { thresholds = [], max_duration, reason, annotations = {} } = conditions.request ?? {};
  for (const [index, { filter }] of thresholds.entries()) {
    checkPredicate(filter, "threshold", ["request", "thresholds", index, "filter"], report);
  }
  for (const [key, values] of Object.entries(annotations)) {
    checkEach(values, ["request", "annotations", key], report, compileTemplate);
  }
  const hasTerms =
    thresholds.length > 0 || max_duration !== undefined || reason?.mode !== undefined;
  if (side === "deny" && hasTerms) {
    report(
      ["request"],
      "thresholds, max_duration and reason have no meaning in deny",
      "Move them to allow.request.",
    );
  }
}

function checkImpersonation(
  { impersonate = {} }: RoleConditions,
  side: Side,
  report: Report,
): void {
  const { users = [], roles = [], where = "" } = impersonate;
  checkEach(users, ["impersonate", "users"], report, compileValue);
  checkEach(roles, ["impersonate", "roles"], report, compileValue);
  checkPredicate(where, "impersonate", ["impersonate", "where"], report);
  if (side === "allow" && users.length > 0 && roles.length === 0) {
    report(
      ["impersonate", "roles"],
      "is required with users",
      "List the roles that those users have.",
    );
  }
  if (side === "deny" && where.trim() !== "") {
    report(["impersonate", "where"], "is valid only in allow", "Negate it and move it to allow.");
  }
}

function checkSelector(
  selector: Record<string, string[]> | undefined,
  path: Path,
  report: Report,
): void {
  for (const [key, values] of Object.entries(selector ?? {})) {
    reporting([...path, key], report, () => compileTemplate(key));
    checkEach(values, [...path, key], report, compileValue);
    if ([key, ...values].some((each) => each !== each.trim())) {
      report([...path, key], "this label begins or ends with a space", "Remove the space.");
    }
    if (key === "*" && values.some((value) => value !== "*")) {
      report(
        [...path, key],
        "the key * takes only the value *",
        "Name the label, or write '*': '*'.",
      );
    }
  }
}

function compileValue(value: string): unknown {
  return isTemplate(value) ? compileTemplate(value) : compilePattern(value);
}

function checkPredicate(
  source: string | undefined,
  scope: PredicateScope,
  path: Path,
  report: Report,
): void {
  if (source?.trim()) reporting(path, report, () => compilePredicate(source, scope));
}

function checkEach(
  entries: readonly string[] | undefined,
  path: Path,
  report: Report,
  check: (entry: string, path: Path) => unknown,
): void {
  for (const [index, entry] of (entries ?? []).entries()) {
    reporting([...path, index], report, () => check(entry, [...path, index]));
  }
}
