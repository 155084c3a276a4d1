import { PosternError } from "../common/errors.js";
import type { Facts } from "../resources/expression/scopes.js";
import { isSettingKind } from "../resources/kinds.js";
import type { Side } from "../resources/kinds/role-conditions.js";
import type { Verb } from "../resources/kinds/verbs.js";
import type { Access } from "./access.js";
import { holds } from "./conditions.js";

/** What a rule's `where` looks at. A `where` that needs more than it is given refuses. */
export type RuleSubject = Pick<Facts, "session" | "resource">;

/** Deny comes first; then any allow is enough. */
export function allowsRule(
  access: Access,
  resource: string,
  verb: Verb,
  subject: RuleSubject = {},
): boolean {
  if (access.identity.kind === "system") return true;
  const facts = { ...subject, user: access.person };
  const applies = (side: Side): boolean =>
    conditionsOn(access, side, resource, verb).some((where) => holds(where, "rule", facts, side));
  return !applies("deny") && applies("allow");
}

export function requireRule(
  access: Access,
  resource: string,
  verb: Verb,
  subject?: RuleSubject,
): void {
  if (!allowsRule(access, resource, verb, subject)) throw ruleRefusal(resource, verb);
}

/** Whether `allowsRule` could hold for some subject. A listing asks this first, then about each item. */
export function mayAllowRule(access: Access, resource: string, verb: Verb): boolean {
  if (access.identity.kind === "system") return true;
  const facts = { user: access.person };
  // With the sides swapped, a `where` that needs a subject counts in the caller's favour.
  return (
    !conditionsOn(access, "deny", resource, verb).some((where) =>
      holds(where, "rule", facts, "allow"),
    ) &&
    conditionsOn(access, "allow", resource, verb).some((where) =>
      holds(where, "rule", facts, "deny"),
    )
  );
}

export function ruleRefusal(resource: string, verb: Verb): PosternError {
  return new PosternError(
    "access_denied",
    `access denied: your roles do not allow ${verb} on ${resource}`,
    `Ask an administrator for a role with the rule {resources: [${resource}], verbs: [${verb}]}.`,
  );
}

/** The `where` of each rule that names the resource and the verb. */
export function conditionsOn(
  access: Access,
  side: Side,
  resource: string,
  verb: Verb,
): (string | undefined)[] {
  const resources = ["*", resource, ...(isSettingKind(resource) ? ["cluster_config"] : [])];
  const verbs: string[] = ["*", verb];
  if (verb === "readnosecrets") verbs.push("read");
  // Reading with secrets shows all that reading without them does.
  if (verb === "read" && side === "deny") verbs.push("readnosecrets");
  return access.roles
    .flatMap((role) => role[side].written.rules ?? [])
    .filter(
      (rule) =>
        rule.resources.some((each) => resources.includes(each)) &&
        rule.verbs.some((each) => verbs.includes(each)),
    )
    .map(({ where }) => where);
}
