import { createHash, randomUUID } from "node:crypto";
import { text } from "node:stream/consumers";
import { serve } from "./visitor.js";

export type GithubStandIn = Awaited<ReturnType<typeof startGithub>>;

/** GitHub's web flow and two routes of its API, where Enterprise Server has them. */
export async function startGithub() {
  const codes = new Map<string, URLSearchParams>();
  const server = await serve(async (request, response) => {
    const { pathname, searchParams: query } = new URL(request.url!, server.url);
    const json = (body: object, status = 200) =>
      response.writeHead(status).end(JSON.stringify(body));

    if (pathname === "/login/oauth/authorize") {
      const code = randomUUID();
      codes.set(code, query);
      const location = `${query.get("redirect_uri")}?code=${code}&state=${query.get("state")}`;
      return response.writeHead(302, { location }).end();
    }
    if (pathname === "/login/oauth/access_token") {
      const form = Object.fromEntries(new URLSearchParams(await text(request)));
      const asked = codes.get(form.code);
      codes.delete(form.code);
      if (form.client_secret !== "github secret")
        return json({ error: "incorrect_client_credentials" });
      const challenge = createHash("sha256").update(form.code_verifier).digest("base64url");
      if (asked?.get("code_challenge") !== challenge)
        return json({ error: "bad_verification_code" });
      return json({ access_token: `gho_${asked.get("scope")}`, token_type: "bearer" });
    }
    if (request.headers.authorization !== "Bearer gho_read:org") return json({}, 401);
    const { login, id, teams } = control.person;
    if (pathname === "/api/v3/user") return json({ login, id });
    if (pathname !== "/api/v3/user/teams") return json({}, 404);

    const size = Math.min(Number(query.get("per_page") ?? 30), 100);
    const page = Number(query.get("page") ?? 1);
    if (page === control.failingPage) return json({}, 502);
    if (page * size < teams.length) {
      response.setHeader("link", `<${server.url}${pathname}?page=${page + 1}>; rel="next"`);
    }
    const listed = teams.slice((page - 1) * size, page * size).map((team) => team.split("/"));
    json(listed.map(([login, slug]) => ({ slug, name: slug, organization: { login } })));
  });
  const control = {
    ...server,
    /** Each team is ORGANIZATION/SLUG. */
    person: { login: "", id: 0, teams: [] as string[] },
    failingPage: 0,
    connector: (spec: object = {}) => ({
      kind: "github",
      version: "v3",
      metadata: { name: "github" },
      spec: {
        client_id: "postern",
        client_secret: "github secret",
        endpoint_url: server.url,
        teams_to_roles: [{ organization: "example", team: "dba", roles: ["access"] }],
        ...spec,
      },
    }),
  };
  return control;
}
