import { changeText } from "../../src/contract/access-text.js";
import { expect, test } from "vitest";
import { explain } from "../../src/policy/explain.js";
import { ANYTHING, db, lock, role, user } from "../support/resources.js";
import { changesBetween, world } from "../support/world.js";

const RESOURCES = [
  db("stage", { env: "stage" }, { admin_user: { name: "admin" } }),
  db("prod", { env: "prod" }),
  role("far", { allow: { db_labels: { env: "qa" }, db_users: "qa", db_names: "qa" } }),
  role("dev", {
    allow: {
      db_labels: { env: "stage" },
      db_users: "viewer",
      db_names: "main",
      request: { roles: "dba" },
    },
  }),
  role("dba", { allow: ANYTHING }),
  role("guard", { deny: { db_users: ["root", "{{external.banned}}"] } }),
  user("ann", ["far", "dev", "guard", "gone"]),
];

const ask = (question: object, ...more: object[]) =>
  explain(world(...RESOURCES, ...more).view, {
    user: "ann",
    service: "stage",
    dbUser: "viewer",
    dbName: "main",
    replication: false,
    ...question,
  });

test("an allow names its role and fields, and points out what expanded to nothing", () => {
  expect(ask({})).toMatchObject({
    allowed: true,
    role: "dev",
    rule: "allow.db_labels, allow.db_users, allow.db_names",
    remarks: [
      'ann has the role "gone", which does not exist',
      'role "guard": deny.db_users: {{external.banned}} expands to nothing for ann',
    ],
  });
});

test("a deny names its role and field", () => {
  expect(ask({ dbUser: "root" })).toMatchObject({
    allowed: false,
    role: "guard",
    rule: "deny.db_users",
    requestable_roles: [],
  });
  const byExpression = role("guard", { deny: { db_labels_expression: 'name == "stage"' } });
  expect(ask({}, byExpression)).toMatchObject({
    role: "guard",
    rule: "deny.db_labels_expression",
    isHidden: true,
  });
});

test("with no rule that decides, the nearest miss is given", () => {
  const {
    nearest_miss: nearestMiss,
    roles,
    requestable_roles: requestable,
  } = ask({ dbUser: "writer" });
  expect([nearestMiss, roles[0].misses, requestable]).toEqual([
    "dev",
    ['allow.db_users is [viewer], without "writer"'],
    ["dba"],
  ]);
  expect(ask({ service: "prod" }).roles[0].misses).toEqual([
    'allow.db_labels wants env in [stage], and the database has "prod"',
  ]);
  expect(ask({ service: "prod", withRoles: ["dba"] }).allowed).toBe(true);
});

test("a lock and an unknown user are refusals", () => {
  expect(ask({}, lock("l", { user: "ann" }))).toMatchObject({
    allowed: false,
    reason: 'user "ann" is locked',
  });
  expect(ask({ user: "nobody" })).toMatchObject({
    allowed: false,
    reason: 'there is no user "nobody"',
  });
});

const impactOf = (before: object[], after: object[]) =>
  changesBetween(world(...RESOURCES, ...before).view, world(...RESOURCES, ...after).view).map(
    (change) =>
      `${change.user} ${change.effect} ${change.db_service ?? "-"}: ${changeText(change)}`,
  );

test("a preview follows labels, locks and rules", () => {
  expect(impactOf([], [db("prod", { env: "stage" })])).toEqual([
    "ann gain prod: connect as viewer to main",
  ]);
  expect(impactOf([], [lock("l", { role: "far" })])).toEqual([
    "ann loss -: requests for the roles dba",
    "ann loss stage: connect as viewer to main",
  ]);
  expect(
    impactOf(
      [],
      [role("far", { allow: { rules: [{ resources: "lock", verbs: ["list", "create"] }] } })],
    ),
  ).toEqual(["ann gain -: on lock, the verbs list, create"]);
});

const far = (allow: object, deny = {}) => role("far", { allow, deny });
const approved = (name: string, roles: string[], expires = "2999-01-01T00:00:00.000Z") => ({
  kind: "access_request",
  version: "v3",
  metadata: { name },
  spec: { user: "ann", roles, state: "APPROVED", created: "2020-01-01T00:00:00Z", expires },
});
const UNDER = "under request q1 until 2999-01-01T00:00:00.000Z";

test("a preview counts the rights to review and to impersonate, and what follows from them", () => {
  expect(impactOf([], [far({ review_requests: { roles: "d*" } })])).toEqual([
    "ann gain -: reviews of requests for the roles dba, dev",
  ]);
  const bea = [
    user("bea", ["ops"]),
    role("ops", { allow: { ...ANYTHING, db_users: "ops", db_labels: { env: "prod" } } }),
  ];
  expect(impactOf(bea, [...bea, far({ impersonate: { users: "bea", roles: "ops" } })])).toEqual([
    "ann gain -: impersonation of bea",
    "ann gain -: impersonation with the roles ops",
    "ann gain prod: connect as ops to * (by impersonating bea with ops)",
  ]);
  // Her own roles are as they were, but a pattern in one of them meets a new role.
  const asking = far({ request: { roles: "new-*" } });
  expect(impactOf([asking], [asking, role("new-1")])).toEqual([
    "ann gain -: requests for the roles new-1",
  ]);
});

test("a preview counts a rule's condition", () => {
  const reading = (where?: string) =>
    far({ rules: [{ resources: "event", verbs: "list", where }] });
  const own = "contains(session.participants, user.metadata.name)";
  expect(impactOf([reading(own)], [reading()])).toEqual(["ann gain -: on event, the verbs list"]);
  expect(impactOf([reading()], [reading(own)])).toEqual(["ann loss -: on event, the verbs list"]);
  expect(impactOf([], [reading(own)])).toEqual([
    `ann gain -: on event where ${own}, the verbs list`,
  ]);
});

test("a preview counts what is held by request, and tells it from what is held for good", () => {
  const dba = (db_names: string[]) =>
    role("dba", { allow: { db_labels: { env: "prod" }, db_users: "dba", db_names } });
  const held = [approved("q1", ["dba"]), dba(["one"])];
  expect(impactOf(held, [...held, dba(["one", "two"])])).toEqual([
    `ann gain prod: connect as dba to two (${UNDER})`,
  ]);
  const forGood = [...held, user("ann", ["dev", "guard", "dba"])];
  expect(impactOf(forGood, held)).toEqual([
    "ann loss prod: connect as dba to one (still held by request or impersonation)",
  ]);
  expect(impactOf([dba(["one"])], [dba(["one", "two"])])).toEqual([]);
});

test("an approved request is named while it lasts, and a lock on it counts", () => {
  expect(ask({ service: "prod" }, approved("q1", ["dba"]))).toMatchObject({
    allowed: true,
    reason: expect.stringContaining(UNDER),
    access_requests: ["q1"],
  });
  expect(ask({ service: "prod" }, approved("q1", ["dba"], "2021-01-01T00:00:00Z")).allowed).toBe(
    false,
  );
  expect(
    ask({ service: "prod" }, approved("q1", ["dba"]), lock("l", { access_request: "q1" })).allowed,
  ).toBe(false);
});

test("an impersonation is pointed out, and is no allow", () => {
  const answer = ask({ service: "prod" }, far({ impersonate: { roles: "dba" } }));
  expect(answer.allowed).toBe(false);
  expect(answer.remarks).toContain("it is allowed by impersonating ann with dba");
});
