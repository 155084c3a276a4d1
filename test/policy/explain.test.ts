import { expect, test } from "vitest";
import { explain } from "../../src/policy/explain.js";
import { accessChanges } from "../../src/policy/impact.js";
import { ANYTHING, db, lock, role, user } from "../support/resources.js";
import { world } from "../support/world.js";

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
    requestable: [],
  });
  const byExpression = role("guard", { deny: { db_labels_expression: 'name == "stage"' } });
  expect(ask({}, byExpression)).toMatchObject({
    role: "guard",
    rule: "deny.db_labels_expression",
    isHidden: true,
  });
});

test("with no rule that decides, the nearest miss is given", () => {
  const { nearestMiss, roles, requestable } = ask({ dbUser: "writer" });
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
  [...accessChanges(world(...RESOURCES, ...before).view, world(...RESOURCES, ...after).view)]
    .flat()
    .map(({ user, effect, service = "-", what }) => `${user} ${effect} ${service}: ${what}`);

test("a preview follows labels, locks, rules and object permissions", () => {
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
  const auto = (permissions: string[], deny = {}) =>
    role("far", {
      options: { create_db_user: true },
      allow: {
        db_labels: { env: "stage" },
        db_permissions: [{ match: { schema: "hr" }, permissions }],
      },
      deny,
    });
  const noPay = { db_permissions: [{ match: { name: "pay" }, permissions: "*" }] };
  expect(impactOf([auto(["SELECT"])], [auto(["SELECT", "UPDATE"], noPay)])).toEqual([
    "ann gain stage: on objects with schema=hr: UPDATE",
    "ann loss stage: through a deny on objects with name=pay: *",
  ]);
});
