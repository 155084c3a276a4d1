import fc from "fast-check";
import { expect, test } from "vitest";
import { decide } from "../../src/policy/decide.js";
import { explain } from "../../src/policy/explain.js";
import { reachableDatabases } from "../../src/policy/listing.js";
import { changesBetween, world } from "../support/world.js";
import { denies, policies, resourcesOf, TARGETS, type Policy } from "./generators.js";

const RUNS = { seed: 20_260_114, numRuns: 300 };

function decisions(policy: Policy, replication = false) {
  const { view, access } = world(...resourcesOf(policy));
  return TARGETS.map((target) => decide(view, access("ann"), { ...target, replication }));
}

test("adding a deny rule never widens access", () => {
  let narrowed = 0;
  const property = fc.property(
    policies,
    denies,
    fc.boolean(),
    fc.boolean(),
    (policy, deny, inNewRole, replication) => {
      const [first, ...others] = policy.roles;
      const defined = Object.entries(first.deny ?? {}).filter(([, value]) => value !== undefined);
      const roles = inNewRole
        ? [...policy.roles, { deny }]
        : [{ ...first, deny: { ...deny, ...Object.fromEntries(defined) } }, ...others];
      const before = decisions(policy, replication);
      for (const [index, after] of decisions({ ...policy, roles }, replication).entries()) {
        if (before[index].allowed && !after.allowed) narrowed++;
        if (!after.allowed) continue;
        expect(before[index].allowed).toBe(true);
        const [old, now] = [before[index].provisioning, after.provisioning];
        expect(now?.permissions.allow).toEqual(old?.permissions.allow);
        expect(old?.dbRoles ?? []).toEqual(expect.arrayContaining(now?.dbRoles ?? []));
        expect(now?.permissions.deny ?? []).toEqual(
          expect.arrayContaining(old?.permissions.deny ?? []),
        );
      }
    },
  );
  fc.assert(property, RUNS);
  expect(narrowed).toBeGreaterThan(100);
});

test("explain and the listing agree with authorize", () => {
  let allowed = 0;
  const property = fc.property(policies, (policy) => {
    const { view, access, allows } = world(...resourcesOf(policy));
    const listing = reachableDatabases(view, access("ann"));
    for (const target of TARGETS) {
      const { service, dbUser, dbName } = target;
      const explanation = explain(view, { ...target, user: "ann", replication: false });
      const listed = listing.find(({ database }) => database.metadata.name === service);
      expect(explanation.allowed).toBe(allows("ann", service, dbUser, dbName));
      expect(explanation.isHidden).toBe(listed === undefined);
      if (!explanation.allowed) continue;
      allowed++;
      expect(explanation.roles.find(({ name }) => name === explanation.role)?.misses).toEqual([]);
      expect(listed?.dbUsers.some((name) => name === dbUser || name === "*")).toBe(true);
      expect(listed?.dbNames.some((name) => name === dbName || name === "*")).toBe(true);
    }
  });
  fc.assert(property, { ...RUNS, numRuns: 150 });
  expect(allowed).toBeGreaterThan(300);
});

test("a preview reports every connection that is gained or lost", () => {
  const property = fc.property(policies, policies, (old, now) => {
    const views = [old, now].map((policy) => world(...resourcesOf(policy)).view);
    const reported = changesBetween(views[0], views[1]);
    const [before, after] = [decisions(old), decisions(now)];
    for (const [index, { service, dbUser, dbName }] of TARGETS.entries()) {
      if (before[index].allowed === after[index].allowed) continue;
      const effect = after[index].allowed ? "gain" : "loss";
      const what = expect.stringMatching(`^connect as (${dbUser}|\\*) to .*(${dbName}|\\*)`);
      expect(reported).toContainEqual({ user: "ann", db_service: service, effect, what });
    }
    expect(changesBetween(views[0], world(...resourcesOf(old)).view)).toEqual([]);
  });
  fc.assert(property, { ...RUNS, numRuns: 150 });
});
