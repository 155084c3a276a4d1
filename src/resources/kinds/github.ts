import type { Static } from "@sinclair/typebox";
import { compileWhole, isRegex } from "../expression/pattern.js";
import {
  checked,
  described,
  filledText,
  inert,
  list,
  object,
  optional,
  type Report,
} from "../schema/fields.js";
import {
  callbackAddress,
  commonFields,
  connectorMetadata,
  mappedRoles,
  valuePattern,
  webAddress,
} from "./connector-fields.js";
import { declareKind } from "./envelope.js";

export const GITHUB = "https://github.com";

const team = {
  organization: described(valuePattern, "No pattern on github.com, where anyone can found one"),
  team: described(valuePattern, "The team's slug: a text, a glob or `^regex$`"),
};
const LIMIT = { maxItems: 1000 };

const spec = object({
  client_id: described(filledText(), "From the OAuth app"),
  client_secret: described(filledText(), "From the OAuth app"),
  redirect_url: optional(
    callbackAddress("github"),
    "Where GitHub sends the browser back to",
    "https://PUBLIC-ADDRESS/v1/webapi/github/callback",
  ),
  endpoint_url: optional(webAddress, "For GitHub Enterprise", "https://github.com"),
  api_endpoint_url: optional(webAddress, "For GitHub Enterprise: its API"),
  teams_to_roles: optional(
    list(object({ ...team, roles: mappedRoles }), LIMIT),
    "Which teams get which roles",
  ),
  teams_to_logins: optional(
    list(
      object({ ...team, logins: mappedRoles, ...inert("kubernetes_groups", "kubernetes_users") }),
      LIMIT,
    ),
    "The older form, whose `logins` are roles",
  ),
  ...commonFields,
  ...inert("user_matchers"),
});

function checkTeams(given: Static<typeof spec>, report: Report): void {
  if (!given.teams_to_roles?.length && !given.teams_to_logins?.length) {
    report([], "maps no team to a role", "Add teams_to_roles.");
  }
  const { endpoint_url: site = GITHUB } = given;
  if (!/^https:\/\/(www\.)?github\.com\b(?![.-])/i.test(site)) return;
  for (const field of ["teams_to_roles", "teams_to_logins"] as const) {
    given[field]?.forEach(({ organization }, index) => {
      if (!isRegex(organization) && !organization.includes("*")) return;
      report(
        [field, index, "organization"],
        "anyone can found an organization on github.com that matches this pattern",
        "Name each organization in full.",
      );
    });
  }
}

export const githubKind = declareKind({
  kind: "github",
  versions: ["v3"],
  summary: "A connector for login through GitHub.",
  example: {
    metadata: { name: "github" },
    spec: {
      client_id: "postern",
      client_secret: "from-the-oauth-app",
      teams_to_roles: [{ organization: "example", team: "dba", roles: ["access"] }],
    },
  },
  metadata: connectorMetadata,
  spec: checked(spec, checkTeams),
});

export type GithubConnector = Static<typeof githubKind.schema>;

/** `teams_to_logins` is the older spelling, whose logins are roles. */
export function teamMappings({
  teams_to_roles = [],
  teams_to_logins = [],
}: GithubConnector["spec"]): { organization: string; team: string; roles: string[] }[] {
  return [...teams_to_roles, ...teams_to_logins.map((each) => ({ ...each, roles: each.logins }))];
}

/** GitHub does not tell names apart by case. */
export function isOrganization(
  pattern: string,
  { organization }: { organization: string },
): boolean {
  return isRegex(pattern)
    ? compileWhole(pattern).matches(organization)
    : compileWhole(pattern.toLowerCase()).matches(organization.toLowerCase());
}
