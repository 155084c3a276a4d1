import { createHash } from "node:crypto";
import {
  GITHUB,
  isOrganization,
  teamMappings,
  type GithubConnector,
} from "../../resources/kinds/github.js";
import { flattenClaims } from "./claims.js";
import { fetchFromProvider, jsonOf, unexpectedAnswer } from "./http.js";
import {
  providerRefusal,
  type Challenge,
  type Departure,
  type Provider,
  type Vouched,
} from "./provider.js";

const MAX_PAGES = 100;

type Teams = NonNullable<Vouched["teams"]>;

/** The site and its API. Enterprise Server keeps its API under the site, and the others beside it. */
function githubEndpoints(spec: GithubConnector["spec"]): { site: string; api: string } {
  const site = (spec.endpoint_url ?? GITHUB).replace(/\/+$/, "");
  const { hostname } = new URL(site);
  const isHosted = hostname === "github.com" || hostname.endsWith(".ghe.com");
  const api = spec.api_endpoint_url ?? (isHosted ? `https://api.${hostname}` : `${site}/api/v3`);
  return { site, api: api.replace(/\/+$/, "") };
}

export class GithubProvider implements Provider {
  private readonly spec: GithubConnector["spec"];
  private readonly site: string;
  private readonly api: string;

  constructor(
    { spec }: GithubConnector,
    private readonly returnUrl: string,
  ) {
    this.spec = spec;
    ({ site: this.site, api: this.api } = githubEndpoints(spec));
  }

  begin({ state, verifier }: Challenge): Promise<Departure> {
    const query = new URLSearchParams({
      client_id: this.spec.client_id,
      redirect_uri: this.returnUrl,
      scope: "read:org",
      state,
      code_challenge: createHash("sha256").update(verifier).digest("base64url"),
      code_challenge_method: "S256",
    });
    return Promise.resolve({ url: `${this.site}/login/oauth/authorize?${query.toString()}` });
  }

  async verify(answer: URLSearchParams, { verifier }: Challenge): Promise<Vouched> {
    const error = answer.get("error");
    if (error !== null) throw providerRefusal(error, answer.get("error_description"));
    const headers = {
      authorization: `Bearer ${await this.accessToken(answer.get("code") ?? "", verifier)}`,
      accept: "application/vnd.github+json",
      "user-agent": "postern",
    };

    const address = `${this.api}/user`;
    const response = await fetchFromProvider(address, { headers });
    const { login, id } = (await jsonOf(address, response)) as Record<string, unknown>;
    if (typeof login !== "string" || typeof id !== "number") {
      throw unexpectedAnswer(address, "something that is not a user");
    }

    // Anyone can found an organization, and name a team in it as they please.
    const trusted = teamMappings(this.spec).map(({ organization }) => organization);
    const all = await this.teams(headers);
    const teams = all.filter((team) => trusted.some((each) => isOrganization(each, team)));
    const others = new Set(all.filter((team) => !teams.includes(team)).map((t) => t.organization));
    const claims = flattenClaims([
      ["logins", login],
      ["github_orgs", teams.map(({ organization }) => organization)],
      ["github_teams", teams.map(({ slug }) => slug)],
    ]);
    const warnings = [...others].map(
      (name) => `no mapping names ${name}, so its teams are ignored`,
    );
    return { subject: String(id), name: login, claims, teams, warnings };
  }

  private async accessToken(code: string, verifier: string): Promise<string> {
    const { client_id, client_secret } = this.spec;
    const address = `${this.site}/login/oauth/access_token`;
    const response = await fetchFromProvider(address, {
      method: "POST",
      headers: { accept: "application/json" },
      body: new URLSearchParams({
        client_id,
        client_secret,
        code,
        redirect_uri: this.returnUrl,
        code_verifier: verifier,
      }),
    });
    // A refusal has status 200 too.
    const grant = (await jsonOf(address, response)) as Record<string, unknown>;
    if (typeof grant.error === "string")
      throw providerRefusal(grant.error, grant.error_description);
    if (typeof grant.access_token === "string" && /^[!-~]+$/.test(grant.access_token)) {
      return grant.access_token;
    }
    throw unexpectedAnswer(address, "no token");
  }

  /** All of them or an error: a team that is missed may be the one whose role denies. */
  private async teams(headers: Record<string, string>): Promise<Teams> {
    const teams: Teams[number][] = [];
    // By number, so that the token goes to no address that an answer names.
    for (let page = 1; page <= MAX_PAGES; page++) {
      const address = `${this.api}/user/teams?per_page=100&page=${page}`;
      const response = await fetchFromProvider(address, { headers });
      const listed = await jsonOf(address, response);
      if (!Array.isArray(listed) || !listed.every(isTeam)) {
        throw unexpectedAnswer(address, "something that is not a list of teams");
      }
      teams.push(
        ...listed.map(({ slug, organization: { login } }) => ({ slug, organization: login })),
      );
      if (!/\brel="next"/.test(response.headers.get("link") ?? "")) return teams;
    }
    throw unexpectedAnswer(`${this.api}/user/teams`, `more than ${MAX_PAGES} pages`);
  }
}

function isTeam(value: unknown): value is { slug: string; organization: { login: string } } {
  const team = value as { slug?: unknown; organization?: { login?: unknown } } | null;
  return typeof team?.slug === "string" && typeof team.organization?.login === "string";
}
