import { describe, expect, test } from "vitest";
import { HOUR, MINUTE } from "../../src/common/duration.js";
import { decide } from "../../src/policy/decide.js";
import { requireImpersonation } from "../../src/policy/impersonation.js";
import { allowsRule, mayAllowRule } from "../../src/policy/rules.js";
import { refusalOf } from "../support/expectations.js";
import { ANYTHING, db, inSeconds, lock, role, user } from "../support/resources.js";
import { world } from "../support/world.js";

describe("options", () => {
  test("the strictest of the roles and the cluster counts", () => {
    const { access } = world(
      role("a", {
        options: { max_session_ttl: "8h", client_idle_timeout: "never", max_connections: 5 },
      }),
      role("b", {
        options: {
          max_session_ttl: 0,
          client_idle_timeout: "1h",
          max_connections: 0,
          pin_source_ip: "yes",
        },
      }),
      { kind: "cluster_networking_config", spec: { client_idle_timeout: "30m" } },
      { kind: "cluster_auth_preference", spec: { disconnect_expired_cert: true } },
      user("ann", ["a", "b"]),
    );
    expect(access("ann").options).toEqual({
      maxSessionTtl: 8 * HOUR,
      clientIdleTimeout: 30 * MINUTE,
      maxConnections: 5,
      pinSourceIp: true,
      disconnectExpiredCert: true,
    });
  });

  test("a role with no max_session_ttl limits it to 30 hours", () => {
    const { access } = world(
      role("long", { options: { max_session_ttl: "7d" } }),
      user("ann", ["long", "access"]),
      user("bob", ["long"]),
    );
    expect(
      [access("ann"), access("bob")].map(({ options }) => options.maxSessionTtl / HOUR),
    ).toEqual([30, 168]);
  });

  test("pin_source_ip refuses another address, and a login that was not pinned", () => {
    const { access } = world(
      role("pinned", { options: { pin_source_ip: true } }),
      user("ann", ["pinned"]),
    );
    expect(access("ann", { pinnedIp: "192.0.2.1" }, "::ffff:192.0.2.1").roleNames).toEqual([
      "pinned",
    ]);
    expect(
      refusalOf(() => access("ann", { pinnedIp: "192.0.2.1" }, "192.0.2.2")).message,
    ).toContain("pinned to the address 192.0.2.1");
    expect(refusalOf(() => access("ann", {}, "192.0.2.1")).message).toContain("not pinned");
  });
});

describe("who is let in", () => {
  test("not a user who is gone or has expired", () => {
    const { access } = world(
      user("old", [], {}, { expires: inSeconds(-1) }),
      user("zero", [], {}, { expires: "0001-01-01T00:00:00Z" }),
    );
    expect(refusalOf(() => access("old")).code).toBe("not_authenticated");
    expect(refusalOf(() => access("nobody")).code).toBe("not_authenticated");
    expect(access("zero").roleNames).toEqual([]);
  });

  test.each([
    [{ user: "ann" }, {}],
    [{ user: "boss" }, { impersonator: "boss" }],
    [{ role: "access" }, {}],
    [{ mfa_device: "key-1" }, { mfaDevice: "key-1" }],
    [{ user: "other", role: "access" }, {}],
  ])("not under a lock on %j", (target, identity) => {
    const { access } = world(
      user("ann", ["access"]),
      user("bob", []),
      user("boss", []),
      lock("l", target, { message: "Laptop lost" }),
    );
    expect(refusalOf(() => access("ann", identity))).toMatchObject({
      code: "locked",
      message: expect.stringContaining("Laptop lost"),
    });
    expect(access("bob").roleNames).toEqual([]);
  });

  test("a lock ends at its time, and a user's own status locks too", () => {
    const withStatus = (name: string, status: object) => ({ ...user(name, []), spec: { status } });
    const { access } = world(
      withStatus("ann", { is_locked: true, lock_expires: inSeconds(-1) }),
      withStatus("bob", { is_locked: true }),
      lock("l", { user: "ann" }, { expires: inSeconds(-1) }),
    );
    expect(access("ann").roleNames).toEqual([]);
    expect(refusalOf(() => access("bob")).code).toBe("locked");
  });

  test("the local administrator passes every rule and reaches no database", () => {
    const { access } = world(db("one"), role("all", { allow: ANYTHING }), user("root", ["all"]));
    const administrator = access("root", { kind: "system" });
    expect(allowsRule(administrator, "role", "delete")).toBe(true);
    expect(administrator.roles).toEqual([]);
  });
});

describe("rules", () => {
  const withRules = (allow: object[], deny: object[] = []) =>
    world(
      role("r", { allow: { rules: allow }, deny: { rules: deny } }),
      user("ann", ["r"], { team: "red" }),
    ).access("ann");

  test("deny comes first, and read includes readnosecrets", () => {
    const access = withRules(
      [
        { resources: "*", verbs: "read" },
        { resources: "role", verbs: "*" },
      ],
      [
        { resources: "role", verbs: "delete" },
        { resources: "user", verbs: "readnosecrets" },
      ],
    );
    expect(allowsRule(access, "db", "readnosecrets")).toBe(true);
    expect(allowsRule(access, "db", "list")).toBe(false);
    expect(allowsRule(access, "role", "update")).toBe(true);
    expect(allowsRule(access, "role", "delete")).toBe(false);
    expect(allowsRule(access, "user", "read")).toBe(false);
    expect(allowsRule(withRules([{ resources: "db", verbs: "readnosecrets" }]), "db", "read")).toBe(
      false,
    );
  });

  test("the presets", () => {
    const { access } = world(...["access", "editor", "auditor"].map((name) => user(name, [name])));
    const whoMay = (...question) =>
      ["access", "editor", "auditor"].filter((name) => allowsRule(access(name), ...question));
    expect(whoMay("role", "create")).toEqual(["editor"]);
    expect(whoMay("event", "list")).toEqual(["auditor"]);
    expect(whoMay("session", "read", { session: { participants: ["access"] } })).toEqual([
      "access",
      "auditor",
    ]);
    expect(whoMay("session", "read", { session: { participants: ["other"] } })).toEqual([
      "auditor",
    ]);
  });

  test("where sees the person and the subject, and refuses without the subject", () => {
    const where =
      'contains(user.spec.traits["team"], resource.metadata.labels["team"]) && contains(user.roles, "r")';
    const resource = (team: string) => ({
      resource: { metadata: { name: "x", labels: { team } } },
    });
    const allowed = withRules([{ resources: "db", verbs: "update", where }]);
    expect(
      [resource("red"), resource("blue"), {}].map((each) =>
        allowsRule(allowed, "db", "update", each),
      ),
    ).toEqual([true, false, false]);
    const denied = withRules(
      [{ resources: "db", verbs: "update" }],
      [{ resources: "db", verbs: "update", where }],
    );
    expect(
      [resource("red"), resource("blue"), {}].map((each) =>
        allowsRule(denied, "db", "update", each),
      ),
    ).toEqual([false, true, false]);
    expect([allowed, denied].map((each) => mayAllowRule(each, "db", "update"))).toEqual([
      true,
      true,
    ]);
    expect(mayAllowRule(allowed, "db", "delete")).toBe(false);
  });
});

describe("impersonation", () => {
  const security = { labels: { group: "security" } };
  const cast = [
    role("ci", {}),
    role("scan", {}, security),
    user("jenkins", ["ci"]),
    user("wide", ["ci", "editor"]),
    user("scanner", ["scan"], {}, security),
    user("half", ["scan"]),
  ];
  const as = (spec: object, identity = {}) => {
    const { view, access } = world(
      ...cast,
      role("r", spec),
      user("ann", ["r"], { group: "security" }),
    );
    return (target: string, roles?: string[]) => () =>
      requireImpersonation(view, access("ann", identity), target, roles);
  };
  const byName = { allow: { impersonate: { users: ["jenkins", "wide"], roles: ["ci"] } } };

  test("the user and every one of their roles must be named", () => {
    expect(as(byName)("jenkins")()).toEqual(["ci"]);
    for (const target of ["wide", "scanner", "nobody"])
      expect(as(byName)(target)).toThrow(/access denied/);
  });

  test("where compares the labels of the user and the roles with one's traits", () => {
    const where = `contains(user.spec.traits["group"], impersonate_role.metadata.labels["group"]) &&
      equals(impersonate_user.metadata.labels["group"], "security")`;
    const attempt = as({ allow: { impersonate: { users: "*", roles: "*", where } } });
    expect(attempt("scanner")()).toEqual(["scan"]);
    for (const target of ["half", "jenkins"]) expect(attempt(target)).toThrow(/access denied/);
  });

  test("deny wins, and an impersonated identity goes no further", () => {
    expect(as({ ...byName, deny: { impersonate: { users: "jen*" } } })("jenkins")).toThrow(
      /access denied/,
    );
    expect(as({ ...byName, deny: { impersonate: { roles: "ci" } } })("jenkins")).toThrow(
      /access denied/,
    );
    const ownRole = { allow: { impersonate: { roles: "r" } } };
    const borrowed = { impersonator: "ann", roles: ["r"] };
    expect(as(ownRole, borrowed)("ann", ["r"])).toThrow(/cannot impersonate/);
  });

  test("an impersonated identity follows both people's current standing", () => {
    const identity = { impersonator: "ann", roles: ["all"] };
    const resources = [
      db("one"),
      role("all", { allow: ANYTHING }),
      role("guard", { deny: { db_users: "root" } }),
      role("signer", { allow: { impersonate: { users: "bot", roles: "all" } } }),
      user("ann", ["auditor", "signer"]),
    ];
    const accessWith = (...more: object[]) => world(...resources, ...more).access("bot", identity);

    const { view } = world(...resources);
    const later = accessWith(user("bot", ["all", "guard", "editor"]));
    const connects = (dbUser: string) =>
      decide(view, later, { service: "one", dbUser, dbName: "main", replication: false }).allowed;
    expect([connects("app"), connects("root"), allowsRule(later, "role", "create")]).toEqual([
      true,
      false,
      false,
    ]);
    expect(accessWith(user("bot", [])).roleNames).toEqual([]);
    for (const change of [
      user("ann", ["auditor"]),
      role("auditor", { deny: { impersonate: { users: "bot" } } }),
    ]) {
      expect(() => accessWith(user("bot", ["all"]), change)).toThrow(/may no longer impersonate/);
    }
    expect(() => accessWith(user("bot", ["all"]), lock("l", { role: "auditor" }))).toThrow(
      /is locked/,
    );
    expect(() => world(user("bot", [])).access("bot", identity)).toThrow(/"ann" has been deleted/);
  });

  test("roles alone can be taken on only through a rule that names no users", () => {
    expect(as({ allow: { impersonate: { roles: "ci" } } })("ann", ["ci"])()).toEqual(["ci"]);
    expect(as({ allow: { impersonate: { roles: "ci" } } })("jenkins")).toThrow(/access denied/);
    expect(as(byName)("ann", ["ci"])).toThrow(/access denied/);
  });
});
