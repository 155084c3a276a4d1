// What a person may do in postern itself, in words that can be compared.
import { groupBy } from "../common/group-by.js";
import { RULE_RESOURCES } from "../resources/kinds.js";
import type { Side } from "../resources/kinds/role-conditions.js";
import { VERBS } from "../resources/kinds/verbs.js";
import type { ResourceView } from "../resources/view.js";
import type { Access } from "./access.js";
import { remoteness, type Capacity } from "./capacities.js";
import type { HeldList, NamedRight } from "./difference.js";
import { sortedSet } from "./reach.js";
import { requestableRoles, reviewConditions } from "./requests.js";
import { allowsRule, conditionsOn, mayAllowRule } from "./rules.js";

export function ownRights(view: ResourceView, capacities: readonly Capacity[]): HeldList {
  const lists = capacities.flatMap(({ access, grounds }) => {
    const { impersonates, impersonated_roles: roles = [], ...signer } = grounds;
    if (impersonates === undefined) {
      return { grounds, rights: [...ruleRights(access), ...requestRights(view, access)] };
    }
    const isSelf = impersonates === access.identity.impersonator;
    const heading = `${isSelf ? "certificates in their own name" : "impersonation"} with the roles`;
    const signing = [
      ...(isSelf ? [] : [{ heading: "impersonation of", item: impersonates }]),
      ...roles.map((item) => ({ heading, item })),
    ];
    return [
      { grounds: signer, rights: signing },
      { grounds, rights: ruleRights(access) },
    ];
  });
  // One list for each way of holding, so that all the users who can be impersonated share a line.
  return [...groupBy(lists, ({ grounds }) => JSON.stringify(grounds)).values()]
    .map((same) => ({
      grounds: same[0]?.grounds ?? {},
      rights: same.flatMap(({ rights }) => rights),
    }))
    .sort((a, b) => remoteness(a.grounds) - remoteness(b.grounds));
}

function ruleRights(access: Access): NamedRight[] {
  if (!access.roles.some(({ allow }) => allow.written.rules?.length)) return [];
  return RULE_RESOURCES.flatMap((resource) =>
    VERBS.filter((verb) => mayAllowRule(access, resource, verb)).flatMap((verb) => {
      const heading = (condition: string): string => `on ${resource}${condition}, the verbs`;
      if (allowsRule(access, resource, verb)) return { heading: heading(""), item: verb };
      return conditional(heading, verb, (side) => conditionsOn(access, side, resource, verb));
    }),
  );
}

function requestRights(view: ResourceView, access: Access): NamedRight[] {
  const reviews = access.roles.some(({ allow }) => allow.written.review_requests);
  const heading = (condition: string): string => `reviews of requests${condition} for the roles`;
  return [
    ...requestableRoles(view, access).map((item) => ({ heading: "requests for the roles", item })),
    ...(reviews ? view.list("role") : []).flatMap(({ metadata: { name } }) =>
      conditional(heading, name, (side) => reviewConditions(access, side, name)),
    ),
  ];
}

/** A `where` cannot be worked out without its subject, so it counts as part of the right. */
function conditional(
  heading: (condition: string) => string,
  item: string,
  conditions: (side: Side) => (string | undefined)[],
): NamedRight[] {
  const [allowing = [], denying = []] = (["allow", "deny"] as const).map((side) =>
    sortedSet(conditions(side).map((where = "") => where.trim())),
  );
  if (denying.includes("")) return [];
  const unless = denying.map((where) => ` unless ${where}`).join("");
  return (allowing.includes("") ? [""] : allowing).map((where) => ({
    heading: heading(`${where && ` where ${where}`}${unless}`),
    item,
    within: heading(""),
  }));
}
