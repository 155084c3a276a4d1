import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { refused } from "../../support/expectations.js";
import { addKey, askToAdd, withKey } from "../../support/mfa-devices.js";
import { role } from "../../support/resources.js";
import { startGithub, type GithubStandIn } from "../../support/sso/github.js";
import { startSignOnServer, type SignOnServer } from "./logins.js";

const MANY = Array.from({ length: 250 }, (_, index) => `example/t${index}`);
let cluster: SignOnServer;
let github: GithubStandIn;

beforeAll(async () => {
  [cluster, github] = await Promise.all([startSignOnServer(), startGithub()]);
});
beforeEach(async () => {
  github.person = { login: "octo", id: 1, teams: ["Example/dba"] };
  github.failingPage = 0;
  await cluster.plant(github.connector());
});
afterAll(() => (github.stop(), cluster.stop()));

test("reads every page of teams, or refuses", async () => {
  github.person.teams = [...MANY, "example/dba"];
  expect(await cluster.signOn("github")).toMatchObject({ user: "octo", roles: ["access"] });
  expect(cluster.userNamed("octo")?.spec.traits?.github_teams).toHaveLength(251);
  github.person.teams.reverse();
  github.failingPage = 2;
  await cluster.expectRefusal(cluster.signOn("github"), /teams answered with status 502/);
});

test("maps by teams_to_logins too, and captures from a team's name", async () => {
  const teams_to_logins = [{ organization: "example", team: "pg-*", logins: ["team-$1"] }];
  await cluster.plant(role("team-red"), github.connector({ teams_to_logins }));
  github.person.teams.push("example/pg-red");
  expect((await cluster.signOn("github")).roles).toEqual(["access", "team-red"]);
});

test("a team in another organization gives no role and no trait", async () => {
  github.person.teams = ["mine/dba", "example/sales"];
  await cluster.expectRefusal(cluster.signOn("github"), /no role: github_teams is "sales"$/);
});

test("refuses a wrong secret, and a code from another login", async () => {
  const [mine, theirs] = [await cluster.answerTo("github"), await cluster.answerTo("github")];
  const url = mine.answer.url.replace(/code=[^&]+/, /code=[^&]+/.exec(theirs.answer.url)![0]);
  await cluster.expectRefusal(mine.deliver({ url }), /bad_verification_code/);
  await cluster.plant(github.connector({ client_secret: "wrong" }));
  await cluster.expectRefusal(cluster.signOn("github"), /incorrect_client_credentials/);
});

test("refuses whoever takes over a renamed account's name", async () => {
  await cluster.signOn("github");
  github.person.id = 2;
  await cluster.expectRefusal(cluster.signOn("github"), /belongs to another person/);
});

describe("someone who renames their account", () => {
  const signOnAs = async (login: string, id: number, wish = {}) => {
    Object.assign(github.person, { login, id });
    return cluster.clientWith((await cluster.signOn("github", wish)).cert);
  };

  test("keeps their devices, and is not two users", async () => {
    const before = await signOnAs("before", 10);
    const key = await addKey(before);
    const after = await signOnAs("after", 10);
    await expect(askToAdd(after)).rejects.toMatchObject(refused("mfa_required"));
    expect((await withKey(key, () => askToAdd(after))).enrol).toBe(true);
    await expect(before.request("GET", "/v1/whoami")).rejects.toThrow(/before/);
    expect(await cluster.events({ event: "user.delete" })).toMatchObject([{ name: "before" }]);
  });

  test("stays locked", async () => {
    await signOnAs("barred", 11);
    await cluster.plant({
      kind: "lock",
      metadata: { name: "l" },
      spec: { target: { user: "barred" } },
    });
    await cluster.expectRefusal(signOnAs("unbarred", 11), /"barred" is locked/);
  });

  test("cannot come back for a request that the other name approved", async () => {
    const teams_to_roles = [{ organization: "example", team: "dba", roles: ["peer"] }];
    const auditor = { roles: ["auditor"] };
    await cluster.plant(
      role("peer", { allow: { request: auditor, review_requests: auditor } }),
      github.connector({ teams_to_roles }),
    );
    await (await signOnAs("asker", 12)).request("POST", "/v1/requests", { body: auditor });
    const id = cluster.parts.registry.list("access_request")[0].metadata.name;
    const reviewer = await signOnAs("reviewer", 12);
    await reviewer.request("POST", `/v1/requests/${id}/reviews`, { body: { state: "APPROVED" } });
    expect(cluster.parts.registry.get("access_request", id)?.spec.state).toBe("APPROVED");
    await expect(signOnAs("asker", 12, { access_requests: [id] })).rejects.toThrow(id);
  });
});

test("refuses a login whose connector was removed meanwhile", async () => {
  const { answer, deliver } = await cluster.answerTo("github");
  await cluster.api.request("DELETE", "/v1/resources/github/github");
  await cluster.expectRefusal(deliver(answer), /has been removed/);
});
