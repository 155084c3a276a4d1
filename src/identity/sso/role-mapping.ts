import { own } from "../../common/own.js";
import type { Connector } from "../../resources/connectors.js";
import { compileWhole, replaceMatches } from "../../resources/expression/pattern.js";
import type { Traits } from "../../resources/expression/scopes.js";
import { isOrganization, teamMappings } from "../../resources/kinds/github.js";
import type { Vouched } from "./provider.js";

/** One entry of a connector's mapping, with what it made of a person. */
export interface Mapping {
  /** For GitHub, the organization. */
  readonly claim: string;
  readonly value: string;
  readonly matched: string[];
  readonly roles: string[];
  /** Those of `roles` whose names came from a claim's value. */
  readonly captured: string[];
}

export const MAPPING_FIELDS = {
  oidc: "claims_to_roles",
  saml: "attributes_to_roles",
  github: "teams_to_roles",
} as const;

export function mapRoles(connector: Connector, traits: Traits, { teams = [] }: Vouched): Mapping[] {
  switch (connector.kind) {
    case "oidc":
      return connector.spec.claims_to_roles.map(({ claim, value, roles }) =>
        apply(claim, value, roles, own(traits, claim)),
      );
    case "saml":
      return connector.spec.attributes_to_roles.map(({ name, value, roles }) =>
        apply(name, value, roles, own(traits, name)),
      );
    case "github":
      return teamMappings(connector.spec).map(({ organization, team, roles }) => {
        const held = teams.filter((each) => isOrganization(organization, each));
        return apply(
          organization,
          team,
          roles,
          held.map(({ slug }) => slug),
        );
      });
  }
}

function apply(
  claim: string,
  value: string,
  templates: readonly string[],
  held: readonly string[] = [],
): Mapping {
  const pattern = compileWhole(value);
  const matched = held.filter((each) => pattern.matches(each));
  const expanded = matched.flatMap((each) =>
    templates.map((template) => replaceMatches(pattern, each, template) ?? ""),
  );
  const roles = [...new Set(expanded)].filter((role) => role !== "");
  const captured = roles.filter((role) => !templates.includes(role));
  return { claim, value, matched, roles, captured };
}
