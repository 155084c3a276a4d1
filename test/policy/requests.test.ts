import { describe, expect, test } from "vitest";
import { HOUR } from "../../src/common/duration.js";
import { withoutEndedRequests } from "../../src/identity/issuing.js";
import { freshIdentity } from "../../src/policy/access.js";
import {
  mayReview,
  requestableRoles,
  requestTerms,
  stateAfterReviews,
  thresholdsCounting,
} from "../../src/policy/requests.js";
import { checkResource } from "../../src/resources/parse.js";
import { expectAbsent, refusalOf } from "../support/expectations.js";
import { ANYTHING, db, inSeconds, lock, role, user } from "../support/resources.js";
import { world } from "../support/world.js";

const request = (spec: object) => ({
  kind: "access_request",
  metadata: { name: "q1" },
  spec: {
    user: "ann",
    roles: ["prod-dba"],
    created: inSeconds(0),
    expires: inSeconds(600),
    ...spec,
  },
});

const company = (...more: object[]) =>
  world(
    db("stage", { env: "stage" }),
    db("prod", { env: "prod" }),
    role("prod-dba", { allow: { ...ANYTHING, db_labels: { env: "prod" } } }),
    role("prod-reader", {
      allow: { db_labels: { env: "prod" }, db_users: "viewer", db_names: "*" },
    }),
    role("atlas-admin", {}),
    role("engineer", {
      allow: { ...ANYTHING, db_labels: { env: "stage" }, request: { roles: "prod-*" } },
    }),
    role("lead", { allow: { review_requests: { roles: "prod-*" } } }),
    user("ann", ["engineer"]),
    user("lee", ["lead"]),
    ...more,
  );

describe("emergency access", () => {
  test("a refusal names the roles that could be requested and would help", () => {
    const { grant } = company();
    expect(refusalOf(() => grant("ann", "prod", "viewer")).hint).toMatch(
      /prod-dba \(or prod-reader\).*--roles prod-dba/,
    );
    expectAbsent("prod-reader", [refusalOf(() => grant("ann", "prod", "owner")).hint, "prod-dba"]);
    expectAbsent("request", [refusalOf(() => grant("lee", "prod")).hint, "postern db ls"]);
  });

  test("an approved request adds its roles", () => {
    const { access } = company(request({ state: "APPROVED" }));
    expect(access("ann", { accessRequests: ["q1"] }).roleNames).toEqual(["engineer", "prod-dba"]);
    expect(access("ann").roleNames).toEqual(["engineer"]);
  });

  test.each([
    ["not been approved", [request({})]],
    ["denied", [request({ state: 3 })]],
    ["expired", [request({ state: 2, expires: inSeconds(-1) })]],
    ["starts at", [request({ state: 2, assume_start_time: inSeconds(300) })]],
    ["withdrawn", []],
    ["withdrawn", [request({ state: 2, user: "lee" })]],
    ["q1 is locked", [request({ state: 2 }), lock("l", { access_request: "q1" })]],
    ['"prod-dba" is locked', [request({ state: 2 }), lock("l", { role: "prod-dba" })]],
  ])("any other is refused: %s", (cause, resources) => {
    expect(
      refusalOf(() => company(...resources).access("ann", { accessRequests: ["q1"] })).message,
    ).toContain(cause);
  });

  test.each([
    ["loses the role that let her ask", [user("ann", ["lead"])]],
    ["has that role narrowed", [role("engineer", { allow: { request: { roles: "*-reader" } } })]],
    [
      "is denied such requests",
      [role("frozen", { deny: { request: { roles: "*" } } }), user("ann", ["engineer", "frozen"])],
    ],
  ])("an approved request gives nothing once its user %s", (_, changes) => {
    const { view, access } = company(request({ state: "APPROVED" }), ...changes);
    const identity = { ...freshIdentity("ann"), accessRequests: ["q1"] };
    expect(() => access("ann", identity)).toThrow(/"prod-dba", which your roles no longer/);
    expect(withoutEndedRequests(view, identity).accessRequests).toEqual([]);
  });

  test("what a requested role lets one request or sign lasts only as long as that role", () => {
    const dba = role("prod-dba", {
      allow: { request: { roles: ["atlas-admin", "prod-dba"] }, impersonate: { roles: "lead" } },
    });
    const second = {
      ...request({ state: "APPROVED", roles: ["atlas-admin", "prod-dba"] }),
      metadata: { name: "q2" },
    };
    const first = (spec = {}) => request({ state: "APPROVED", created: inSeconds(-60), ...spec });
    const byRequest = { accessRequests: ["q2"] };
    const bySigning = { impersonator: "ann", roles: ["lead"] };

    const { access } = company(dba, first(), second);
    expect(access("ann", byRequest).roleNames).toContain("atlas-admin");
    expect(access("ann", bySigning).roleNames).toEqual(["lead"]);
    for (const ended of [
      [],
      [first({ expires: inSeconds(-1) })],
      [first({ state: "DENIED" })],
      [first(), lock("l", { access_request: "q1" })],
    ]) {
      const later = company(dba, second, ...ended);
      expect(() => later.access("ann", byRequest)).toThrow(/no longer let you request/);
      expect(() => later.access("ann", bySigning)).toThrow(/may no longer impersonate/);
    }
  });
});

describe("who may request what", () => {
  const claims_to_roles = [{ claim: "projects", value: "^product-(.*)$", roles: ["$1-admin"] }];
  test.each([
    [
      {
        allow: { request: { roles: "^prod-(dba|reader)$" } },
        deny: { request: { roles: "*-dba" } },
      },
      {},
      ["prod-reader"],
    ],
    [{ allow: { request: { roles: 'prod-{{regexp.not_match("dba")}}' } } }, {}, ["prod-reader"]],
    [
      { allow: { request: { claims_to_roles } } },
      { projects: ["product-atlas", "other"] },
      ["atlas-admin"],
    ],
    [{ allow: { request: { claims_to_roles } } }, { projects: ["product-*"] }, []],
    [
      {
        allow: {
          request: { claims_to_roles: [{ claim: "groups", value: "on call.*", roles: "prod-*" }] },
        },
      },
      { groups: "on call.db" },
      ["prod-dba", "prod-reader"],
    ],
  ])("%j with %j", (spec, traits, expected) => {
    const { view, access } = company(role("r", spec), user("bo", ["r"], traits));
    expect(requestableRoles(view, access("bo"))).toEqual(expected);
  });

  test("the terms are the strictest of the roles that allow it", () => {
    const terms = {
      roles: "prod-dba",
      max_duration: "2h",
      reason: { mode: "required" },
      annotations: { team: "{{external.team}}" },
    };
    const { view, access } = company(
      role("r", { allow: { request: terms } }),
      user("bo", ["r", "engineer"], { team: "red" }),
    );
    expect(requestTerms(view, access("bo"), ["prod-dba"])).toMatchObject({
      maxDuration: 2 * HOUR,
      reasonRequired: true,
      spec: { system_annotations: { team: ["red"] } },
    });
    expect(requestTerms(view, access("bo"), ["prod-reader"])).toMatchObject({
      maxDuration: undefined,
      reasonRequired: false,
    });
    expect(
      refusalOf(() => requestTerms(view, access("bo"), ["prod-dba", "editor"])).hint,
    ).toContain("prod-dba, prod-reader");
  });
});

describe("reviews", () => {
  test("no one reviews their own, and a reviewer must cover every role", () => {
    const { access } = company(
      role("picky", { deny: { review_requests: { where: 'request.reason == ""' } } }),
      user("pat", ["lead", "picky"]),
      role("engineer", { allow: { impersonate: { users: "lee", roles: "lead" } } }),
    );
    const may = (name: string, spec: object, identity = {}) =>
      mayReview(access(name, identity), checkResource(request(spec)));
    expect(may("lee", {})).toBe(true);
    expect(may("lee", { user: "lee" })).toBe(false);
    expect(may("lee", {}, { impersonator: "ann" })).toBe(false);
    expect(may("lee", { roles: ["prod-dba", "editor"] })).toBe(false);
    expect(may("ann", { user: "lee" })).toBe(false);
    expect([may("pat", {}), may("pat", { request_reason: "outage" })]).toEqual([false, true]);
  });

  test("thresholds count distinct reviewers who pass their filter", () => {
    const thresholds = [
      { approve: 2, deny: 2 },
      { filter: 'contains(reviewer.traits["teams"], "security")' },
    ];
    const { view, access } = company(
      role("r", { allow: { request: { roles: "prod-dba", thresholds } } }),
      user("bo", ["r"]),
      user("max", ["lead"]),
      user("sec", ["lead"], { teams: "security" }),
    );
    const pending = checkResource(
      request({ user: "bo", ...requestTerms(view, access("bo"), ["prod-dba"]).spec }),
    );
    const after = (proposed_state: string, ...authors: string[]) =>
      stateAfterReviews({
        ...pending.spec,
        reviews: authors.map((author) => ({
          author,
          proposed_state,
          threshold_indexes: thresholdsCounting(access(author), pending),
        })),
      });
    expect(after("APPROVED")).toBe("PENDING");
    expect(after("APPROVED", "lee", "lee")).toBe("PENDING");
    expect(after("APPROVED", "lee", "max")).toBe("APPROVED");
    expect(after("APPROVED", "sec")).toBe("APPROVED");
    expect(after("DENIED", "lee")).toBe("PENDING");
    expect(after("DENIED", "sec")).toBe("DENIED");
  });
});
