// From what a provider vouched for to a name, traits and roles, or to the reason why not.
import { PosternError } from "../../common/errors.js";
import { own } from "../../common/own.js";
import { quote } from "../../common/suggest.js";
import type { Connector } from "../../resources/connectors.js";
import { compileTraits, compileTraitValues } from "../../resources/expression/login-rules.js";
import type { Traits } from "../../resources/expression/scopes.js";
import { formatId, idOf } from "../../resources/kinds.js";
import type { LoginRule } from "../../resources/kinds/login-rule.js";
import type { ResourceView } from "../../resources/view.js";
import { flattenClaims } from "./claims.js";
import { loginRefusal, type Vouched } from "./provider.js";
import { mapRoles, MAPPING_FIELDS, type Mapping } from "./role-mapping.js";

/** What Entra ID sends in place of too many groups: in a token, in a URL's token, and in SAML. */
const OVERAGE_MARKERS = [
  "_claim_names.groups",
  "hasgroups",
  "http://schemas.microsoft.com/claims/groups.link",
];

/** Filled in step by step, so that a refusal shows how far the login came. */
export interface Findings {
  name?: string;
  claims?: Traits;
  appliedRules?: string[];
  traits?: Traits;
  mappings?: Mapping[];
  roles?: string[];
  warnings: string[];
}

/** Someone whom a connector lets in. */
export interface AcceptedPerson {
  readonly name: string;
  readonly subject: string;
  readonly roles: readonly string[];
  readonly traits: Traits;
}

/** Throws to refuse. Either way `findings` tells what was found. */
export function judge(
  view: ResourceView,
  connector: Connector,
  vouched: Vouched,
  findings: Findings,
): AcceptedPerson {
  const { claims, subject } = vouched;
  findings.claims = claims;
  findings.warnings.push(...(vouched.warnings ?? []));
  const name = (findings.name = vouched.name ?? nameIn(claims, connector));
  requireVerifiedEmail(claims, connector);
  requireAllGroups(claims);

  // The list is by name, and the sort is stable.
  const rules = view.list("login_rule").toSorted((a, b) => a.spec.priority - b.spec.priority);
  const traits = rules.reduce(applyRule, claims);
  findings.appliedRules = rules.map(({ metadata }) => metadata.name);
  findings.traits = traits;

  const mappings = (findings.mappings = mapRoles(connector, traits, vouched));
  const roles = (findings.roles = existingRoles(view, mappings, findings.warnings));
  if (roles.length === 0) throw noRole(connector, name, traits, mappings);
  return { name, subject, roles, traits };
}

function nameIn(claims: Traits, { kind, spec }: Connector): string {
  const claim = (kind === "oidc" ? spec.username_claim : undefined) ?? "email";
  const [name, ...others] = own(claims, claim) ?? [];
  if (name !== undefined && others.length === 0) return name;
  throw loginRefusal(
    `the identity provider sent ${name ? "several values" : "no value"} for the claim ${quote(claim)}, which names the user`,
    "Ask an administrator to check the connector's scope and username_claim.",
  );
}

function requireVerifiedEmail(claims: Traits, { kind, spec }: Connector): void {
  const isUnverified = claims.email_verified?.some((value) => value.toLowerCase() !== "true");
  if (kind !== "oidc" || spec.allow_unverified_email || !isUnverified) return;
  throw loginRefusal(
    "the identity provider has not verified your email address",
    "Verify it there, and log in again.",
  );
}

/** Even if another claim gives a role: one of the missing groups may be one that a role denies. */
function requireAllGroups(claims: Traits): void {
  if (!OVERAGE_MARKERS.some((marker) => marker in claims)) return;
  throw loginRefusal(
    "you are in too many groups, so Entra ID sent an overage marker in place of them",
    'Ask an administrator to set the groups claim to "Groups assigned to the application".',
  );
}

function applyRule(traits: Traits, { metadata, spec }: LoginRule): Traits {
  try {
    const entries = spec.traits_expression
      ? Object.entries(compileTraits(spec.traits_expression)(traits))
      : Object.entries(spec.traits_map ?? {}).map(
          ([name, sources]) =>
            [name, sources.flatMap((source) => compileTraitValues(source)(traits))] as const,
        );
    return flattenClaims(entries);
  } catch (error) {
    if (!(error instanceof PosternError)) throw error;
    throw loginRefusal(
      `login_rule/${metadata.name} failed: ${error.message}`,
      "Ask an administrator to correct the rule.",
    );
  }
}

/** A written role that is missing may be a misspelt one that denies. A captured one cannot be. */
function existingRoles(view: ResourceView, mappings: Mapping[], warnings: string[]): string[] {
  const existing = mappings.flatMap(({ roles, captured }) =>
    roles.filter((role) => {
      if (view.get("role", role) !== undefined) return true;
      if (!captured.includes(role)) {
        const hint = "Ask an administrator to create it, or to correct the connector.";
        throw loginRefusal(`role ${role} is not found`, hint);
      }
      warnings.push(`there is no role ${role}, so it is left out`);
      return false;
    }),
  );
  return [...new Set(existing)];
}

function noRole(
  connector: Connector,
  name: string,
  traits: Traits,
  mappings: readonly Mapping[],
): PosternError {
  const read = connector.kind === "github" ? ["github_teams"] : mappings.map(({ claim }) => claim);
  const seen = [...new Set(read)].slice(0, 5).map((claim) => {
    const values = own(traits, claim) ?? [];
    const more = values.length > 10 ? ` and ${values.length - 10} more` : "";
    if (values.length === 0) return `${claim} is missing`;
    return `${claim} is ${values.slice(0, 10).map(quote).join(", ")}${more}`;
  });
  return loginRefusal(
    `the ${MAPPING_FIELDS[connector.kind]} of ${formatId(idOf(connector))} gives ${name} no role: ${seen.join("; ")}`,
    connector.kind === "github"
      ? "Ask to join a team that has a role, and check that the organization has approved this app."
      : "Ask an administrator to add you to a group that has a role.",
  );
}
