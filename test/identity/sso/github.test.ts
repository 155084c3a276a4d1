import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { refused, role } from "../../support/in-process.js";
import { addKey, askToAdd, withKey } from "../../support/mfa-devices.js";
import { startGithub, type GithubStandIn } from "../../support/sso/github.js";
import { startRig, type Rig } from "./logins.js";

const MANY = Array.from({ length: 250 }, (_, index) => `example/t${index}`);
let rig: Rig;
let github: GithubStandIn;

beforeAll(async () => {
  [rig, github] = await Promise.all([startRig(), startGithub()]);
});
beforeEach(async () => {
  github.person = { login: "octo", id: 1, teams: ["Example/dba"] };
  github.failingPage = 0;
  await rig.put(github.connector());
});
afterAll(() => (github.stop(), rig.stop()));

test("reads every page of teams, or refuses", async () => {
  github.person.teams = [...MANY, "example/dba"];
  expect(await rig.signOn("github")).toMatchObject({ user: "octo", roles: ["access"] });
  expect(rig.userNamed("octo")?.spec.traits?.github_teams).toHaveLength(251);
  github.person.teams.reverse();
  github.failingPage = 2;
  await rig.expectRefusal(rig.signOn("github"), /teams answered with status 502/);
});

test("maps by teams_to_logins too, and captures from a team's name", async () => {
  const teams_to_logins = [{ organization: "example", team: "pg-*", logins: ["team-$1"] }];
  await rig.put(role("team-red"), github.connector({ teams_to_logins }));
  github.person.teams.push("example/pg-red");
  expect((await rig.signOn("github")).roles).toEqual(["access", "team-red"]);
});

test("a team in another organization gives no role and no trait", async () => {
  github.person.teams = ["mine/dba", "example/sales"];
  await rig.expectRefusal(rig.signOn("github"), /no role: github_teams is "sales"$/);
});

test("refuses a wrong secret, and a code from another login", async () => {
  const [mine, theirs] = [await rig.answerTo("github"), await rig.answerTo("github")];
  const url = mine.answer.url.replace(/code=[^&]+/, /code=[^&]+/.exec(theirs.answer.url)![0]);
  await rig.expectRefusal(mine.deliver({ url }), /bad_verification_code/);
  await rig.put(github.connector({ client_secret: "wrong" }));
  await rig.expectRefusal(rig.signOn("github"), /incorrect_client_credentials/);
});

test("refuses whoever takes over a renamed account's name", async () => {
  await rig.signOn("github");
  github.person.id = 2;
  await rig.expectRefusal(rig.signOn("github"), /belongs to another person/);
});

describe("someone who renames their account", () => {
  const signOnAs = async (login: string, id: number, wish = {}) => {
    Object.assign(github.person, { login, id });
    return rig.clientWith((await rig.signOn("github", wish)).cert);
  };

  test("keeps their devices, and is not two users", async () => {
    const before = await signOnAs("before", 10);
    const key = await addKey(before);
    const after = await signOnAs("after", 10);
    await expect(askToAdd(after)).rejects.toMatchObject(refused("mfa_required"));
    expect((await withKey(key, () => askToAdd(after))).enrol).toBe(true);
    await expect(before.request("GET", "/v1/whoami")).rejects.toThrow(/before/);
    expect(await rig.events("user.delete")).toMatchObject([{ name: "before" }]);
  });

  test("stays locked", async () => {
    await signOnAs("barred", 11);
    await rig.put({ kind: "lock", metadata: { name: "l" }, spec: { target: { user: "barred" } } });
    await rig.expectRefusal(signOnAs("unbarred", 11), /"barred" is locked/);
  });

  test("cannot come back for a request that the other name approved", async () => {
    const teams_to_roles = [{ organization: "example", team: "dba", roles: ["peer"] }];
    const auditor = { roles: ["auditor"] };
    await rig.put(
      role("peer", { allow: { request: auditor, review_requests: auditor } }),
      github.connector({ teams_to_roles }),
    );
    await (await signOnAs("asker", 12)).request("POST", "/v1/requests", { body: auditor });
    const id = rig.context.registry.list("access_request")[0].metadata.name;
    const reviewer = await signOnAs("reviewer", 12);
    await reviewer.request("POST", `/v1/requests/${id}/reviews`, { body: { state: "APPROVED" } });
    expect(rig.context.registry.get("access_request", id)?.spec.state).toBe("APPROVED");
    await expect(signOnAs("asker", 12, { access_requests: [id] })).rejects.toThrow(id);
  });
});

test("refuses a login whose connector was removed meanwhile", async () => {
  const { answer, deliver } = await rig.answerTo("github");
  await (await rig.admin()).request("DELETE", "/v1/resources/github/github");
  await rig.expectRefusal(deliver(answer), /has been removed/);
});
