import { describe, expect, test } from "vitest";
import { authorize } from "../../src/policy/authorize.js";
import { reachableDatabases } from "../../src/policy/listing.js";
import { accountName } from "../../src/sql/account-name.js";
import { refusalOf } from "../support/expectations.js";
import { ANYTHING, db, role, user } from "../support/resources.js";
import { world } from "../support/world.js";

const FLEET = [
  db("dev", { env: "dev" }),
  db("stage", { env: "stage" }),
  db("prod", { env: "prod" }),
];

/** Ann has all the given roles. */
function annWith(specs: object[], traits = {}, databases = FLEET) {
  const roles = specs.map((spec, index) => role(`r${index}`, spec));
  const names = roles.map(({ metadata }) => metadata.name);
  return world(...databases, ...roles, user("ann", names, traits));
}

describe("allow and deny", () => {
  test("a role opens the listed users and names on the databases with its labels", () => {
    const { allows } = annWith([
      {
        allow: {
          db_labels: { env: ["dev", "stage"] },
          db_users: ["viewer", "editor"],
          db_names: ["main", "metrics"],
        },
      },
    ]);
    expect(allows("ann", "dev", "viewer", "main")).toBe(true);
    expect(allows("ann", "stage", "editor", "metrics")).toBe(true);
    expect(allows("ann", "prod", "viewer", "main")).toBe(false);
    expect(allows("ann", "dev", "postgres", "main")).toBe(false);
    expect(allows("ann", "dev", "viewer", "payroll")).toBe(false);
    expect(allows("ann", "dev", "Viewer", "main")).toBe(false);
  });

  test("one role must cover the labels, the user and the name", () => {
    const { allows } = annWith([
      { allow: { db_labels: { env: "dev" }, db_users: "owner", db_names: "scratch" } },
      { allow: { db_labels: { env: ["dev", "prod"] }, db_users: "viewer", db_names: "main" } },
    ]);
    expect(allows("ann", "prod", "viewer", "main")).toBe(true);
    expect(allows("ann", "prod", "owner", "scratch")).toBe(false);
    expect(allows("ann", "dev", "owner", "main")).toBe(false);
  });

  test("a denied user or name is refused on every database, whatever the deny's labels", () => {
    const { allows } = annWith([
      { allow: ANYTHING },
      { deny: { db_labels: { env: "nowhere" }, db_users: "postgres", db_names: "postgres" } },
    ]);
    for (const service of ["dev", "prod"]) {
      expect(allows("ann", service, "app", "main")).toBe(true);
      expect(allows("ann", service, "postgres", "main")).toBe(false);
      expect(allows("ann", service, "app", "postgres")).toBe(false);
    }
  });

  test("matching deny labels refuse every user and name", () => {
    const { allows } = annWith([
      { allow: ANYTHING, deny: { db_labels: { env: "prod" }, db_users: "root" } },
    ]);
    expect(allows("ann", "prod")).toBe(false);
    expect(allows("ann", "dev")).toBe(true);
  });

  test("empty selectors match nothing, and only a v3 role covers all databases by default", () => {
    const names = { db_users: "*", db_names: "*" };
    expect(annWith([{ allow: { ...names, db_labels: {} } }]).allows("ann", "dev")).toBe(false);
    expect(annWith([{ allow: names }]).allows("ann", "dev")).toBe(false);
    expect(annWith([{ allow: { db_labels: { "*": "*" } } }]).allows("ann", "dev")).toBe(false);
    expect(annWith([{ allow: ANYTHING, deny: { db_labels: {} } }]).allows("ann", "dev")).toBe(true);
    const old = { ...role("old", { allow: names }), version: "v3" };
    expect(world(...FLEET, old, user("ann", ["old"])).allows("ann", "dev")).toBe(true);
  });

  test.each([
    [
      { env: "prod", region: ["us-west-1", "eu-central-1"] },
      { env: "prod", region: "eu-central-1" },
      true,
    ],
    [
      { env: "prod", region: ["us-west-1", "eu-central-1"] },
      { env: "prod", region: "ap-south-1" },
      false,
    ],
    [{ env: "prod", region: "*" }, { env: "prod" }, false],
    [{ region: "us-west-*" }, { region: "us-west-2" }, true],
    [{ region: "us-west-*" }, { region: "not-us-west-2" }, false],
    [{ region: "a*a" }, { region: "a" }, false],
    [{ host: "db.example" }, { host: "dbxexample" }, false],
    [{ region: "^us-west-1|eu-central-1$" }, { region: "eu-central-1" }, true],
    [{ host: "^us.*\\.example\\.com$" }, { host: "us1.example.com" }, true],
    [{ host: "^us.*\\.example\\.com$" }, { host: "eu1.example.com" }, false],
    [{ env: "^dev$" }, { env: "prod\ndev" }, false],
    [{ "*": "*", env: "prod" }, {}, true],
    [{ constructor: "*" }, {}, false],
  ])("db_labels %j on %j: %s", (db_labels, labels, expected) => {
    const { allows } = annWith([{ allow: { ...ANYTHING, db_labels } }], {}, [db("one", labels)]);
    expect(allows("ann", "one")).toBe(expected);
  });

  test("allow needs both labels and expression; deny needs either", () => {
    const both = {
      db_labels: { env: ["dev", "stage"] },
      db_labels_expression: 'labels.env != "dev"',
    };
    const reached = ({ allows }) => ["dev", "stage", "prod"].filter((name) => allows("ann", name));
    expect(reached(annWith([{ allow: { ...ANYTHING, ...both } }]))).toEqual(["stage"]);
    const deny = { db_labels: { env: "dev" }, db_labels_expression: 'labels.env == "prod"' };
    expect(reached(annWith([{ allow: ANYTHING, deny }]))).toEqual(["stage"]);
  });

  test("unknown and forbidden databases get the same answer", () => {
    const specs = [
      { allow: { ...ANYTHING, db_labels: { env: "dev" } }, deny: { db_users: "root" } },
    ];
    for (const dbUser of ["viewer", "root", "", "x".repeat(64)]) {
      const [forbidden, unknown] = [FLEET, []].map((databases) =>
        refusalOf(() => annWith(specs, {}, databases).grant("ann", "prod", dbUser)),
      );
      expect([unknown.code, unknown.message, unknown.hint]).toEqual([
        forbidden.code,
        forbidden.message,
        forbidden.hint,
      ]);
    }
  });
});

describe("templates", () => {
  test("each value of a trait gives an entry, and a missing trait gives none", () => {
    const allow = {
      db_labels: { env: "{{external.envs}}" },
      db_users: [
        "{{internal.db_users}}",
        "ro_{{email.local(external.email)}}",
        "{{external.absent}}x",
      ],
      db_names: ['{{external["https://idp.example/databases"]}}'],
    };
    const { allows } = annWith([{ allow }], {
      envs: ["dev", ""],
      db_users: ["viewer"],
      email: ["Ann Lee <ann@example.com>"],
      "https://idp.example/databases": ["main", "metrics"],
    });
    expect(allows("ann", "dev", "viewer", "metrics")).toBe(true);
    expect(allows("ann", "dev", "ro_ann", "main")).toBe(true);
    expect(allows("ann", "dev", "x", "main")).toBe(false);
    expect(allows("ann", "stage", "viewer", "main")).toBe(false);
  });

  test("regexp.replace drops the values that do not match, also of a nested claim", () => {
    const db_labels = { env: '{{regexp.replace(external.access["env"], "^(stage)$", "$1")}}' };
    const { allows } = annWith([{ allow: { ...ANYTHING, db_labels } }], {
      "access.env": ["stage", "prod"],
    });
    expect([allows("ann", "stage"), allows("ann", "prod")]).toEqual([true, false]);
  });

  test("the preset access takes users and names from the traits, where * is a wildcard", () => {
    const { allows } = world(
      ...FLEET,
      user("ann", ["access"], { db_users: "viewer", db_names: "*" }),
      user("bob", ["access", "editor", "auditor"]),
    );
    expect(allows("ann", "prod", "viewer", "any")).toBe(true);
    expect(allows("ann", "prod", "postgres", "any")).toBe(false);
    expect(allows("bob", "prod")).toBe(false);
  });

  test("a label key from a missing trait does not leave the other keys to match alone", () => {
    const db_labels = { env: "dev", "{{external.key}}": "yes" };
    expect(annWith([{ allow: { ...ANYTHING, db_labels } }]).allows("ann", "dev")).toBe(false);
  });

  test.each([
    { db_labels_expression: '!contains(email.local(user.spec.traits["email"]), "nobody")' },
    { db_labels: { env: "{{email.local(external.email)}}" } },
    { db_labels: { env: "{{external.pattern}}" } },
    { db_users: "{{email.local(external.email)}}" },
  ])("an error in %j allows nothing and denies everything", (conditions) => {
    const traits = { email: ["viewer@example.com", "not an address"], pattern: ["^(dev$"] };
    expect(annWith([{ allow: { ...ANYTHING, ...conditions } }], traits).allows("ann", "dev")).toBe(
      false,
    );
    expect(annWith([{ allow: ANYTHING, deny: conditions }], traits).allows("ann", "dev")).toBe(
      false,
    );
  });
});

describe("PostgreSQL's own habits give no way past a rule", () => {
  const long = "é".repeat(31) + "x";

  test("an empty name is the user's name before any check, and an empty user is refused", () => {
    const { allows, grant } = annWith([{ allow: ANYTHING, deny: { db_names: "payroll" } }]);
    expect(grant("ann", "dev", "viewer", "").dbName).toBe("viewer");
    expect(allows("ann", "dev", "payroll", "")).toBe(false);
    expect(allows("ann", "dev", "", "main")).toBe(false);
  });

  test("a name that PostgreSQL would cut short is refused", () => {
    const { allows } = annWith([{ allow: ANYTHING }]);
    expect(allows("ann", "dev", long, long)).toBe(true);
    for (const name of [`${long}y`, "main\0x", "\ud800"]) {
      expect(allows("ann", "dev", name, "main")).toBe(false);
      expect(allows("ann", "dev", "viewer", name)).toBe(false);
    }
  });

  test("a deny on an over-long name meets the name that PostgreSQL stores", () => {
    const { allows } = annWith([
      { allow: ANYTHING, deny: { db_users: `${long}_tail`, db_names: `${long}_tail` } },
    ]);
    expect(allows("ann", "dev", long, "main")).toBe(false);
    expect(allows("ann", "dev", "viewer", long)).toBe(false);
  });

  test("a certificate's pins hold, also against the default name", () => {
    const { view, access } = annWith([{ allow: ANYTHING }]);
    const pinned = access("ann", { route: { service: "dev", dbUser: "viewer", dbName: "main" } });
    const target = { service: "dev", dbUser: "viewer", dbName: "main", replication: false };
    expect(authorize(view, pinned, target).dbUser).toBe("viewer");
    for (const other of [
      { service: "prod" },
      { dbUser: "owner" },
      { dbName: "other" },
      { dbName: "" },
    ]) {
      expect(refusalOf(() => authorize(view, pinned, { ...target, ...other })).message).toMatch(
        /certificate is for/,
      );
    }
  });

  test("replication needs the option in a role that is not limited to other databases", () => {
    const options = { db_replication: true };
    const replicates = (spec: object, service: string) =>
      annWith([{ allow: ANYTHING }, spec]).allows("ann", service, "viewer", "main", {
        replication: true,
      });
    expect(replicates({}, "dev")).toBe(false);
    expect(replicates({ options }, "dev")).toBe(true);
    expect(replicates({ options, allow: { db_labels: { env: "dev" } } }, "dev")).toBe(true);
    expect(replicates({ options, allow: { db_labels: { env: "dev" } } }, "prod")).toBe(false);
  });
});

describe("provisioned accounts", () => {
  const managed = [
    db("dev", { env: "dev" }, { admin_user: { name: "admin" } }),
    db("prod", { env: "prod" }),
  ];
  const provisioning = (allow = {}, options: object = { create_db_user_mode: "keep" }) => ({
    options,
    allow: { db_labels: { "*": "*" }, db_names: "*", ...allow },
  });
  const select = {
    match: { schema: "{{external.schemas}}", object_kind: "table" },
    permissions: [" select "],
  };

  test("the grant pools allows from provisioning roles, and denies from every role", () => {
    const { grant } = annWith(
      [
        provisioning({
          db_roles: ["writer", "reader", "{{internal.db_roles}}"],
          db_permissions: [select],
        }),
        provisioning({ db_permissions: [select] }, { create_db_user_mode: 3 }),
        provisioning({ db_labels: { env: "prod" }, db_roles: "elsewhere" }),
        { allow: { ...ANYTHING, db_roles: "not_provisioning" } },
        {
          deny: {
            db_roles: "writer",
            db_permissions: [{ match: { dept: "sales" }, permissions: "*" }],
          },
        },
      ],
      { db_roles: ["analyst", "*"], schemas: ["public", "hr"] },
      managed,
    );
    expect(grant("ann", "dev", "ann").provisioning).toEqual({
      mode: "best_effort_drop",
      dbRoles: ["analyst", "reader"],
      permissions: {
        allow: [
          { match: { object_kind: ["table"], schema: ["hr", "public"] }, permissions: ["SELECT"] },
        ],
        deny: [{ match: { dept: ["sales"] }, permissions: ["*"] }],
      },
    });
  });

  test.each([
    [{ create_db_user: true }, "keep"],
    [{ create_db_user: true, create_db_user_mode: 0 }, "keep"],
    [{ create_db_user: true, create_db_user_mode: "off" }, undefined],
    [{ create_db_user_mode: false }, undefined],
    [{ create_db_user_mode: 2 }, "keep"],
  ])("%j means %s", (options, mode) => {
    const { grant } = annWith([provisioning({ db_users: "*" }, options)], {}, managed);
    expect(grant("ann", "dev", "ann").provisioning?.mode).toBe(mode);
  });

  test("the account is the person's own, needs an admin_user, and can be denied", () => {
    const { grant } = annWith([provisioning({ db_users: "*" })], {}, managed);
    expect(refusalOf(() => grant("ann", "dev", "viewer")).hint).toContain("--db-user ann");
    expect(refusalOf(() => grant("ann", "prod", "ann")).message).toContain("no admin_user");
    expect(
      annWith([provisioning(), { deny: { db_users: "ann" } }], {}, managed).allows(
        "ann",
        "dev",
        "ann",
      ),
    ).toBe(false);
    expect(
      annWith([provisioning({ db_names: "main" })], {}, managed).allows(
        "ann",
        "dev",
        "ann",
        "other",
      ),
    ).toBe(false);
    expect(
      world(...managed, role("auto", provisioning()), user("admin", ["auto"])).allows(
        "admin",
        "dev",
        "admin",
      ),
    ).toBe(false);
  });

  test("a long user name maps to its account, under either spelling, and can still be denied", () => {
    const name = `${"a".repeat(70)}@example.com`;
    const resources = [
      ...managed,
      role("auto", provisioning()),
      role("no", { deny: { db_users: name } }),
    ];
    const { grant } = world(...resources, user(name, ["auto"]));
    expect(grant(name, "dev", name).dbUser).toBe(accountName(name));
    expect(grant(name, "dev", accountName(name)).dbUser).toBe(accountName(name));
    expect(world(...resources, user(name, ["auto", "no"])).allows(name, "dev", name)).toBe(false);
  });

  test("a client may ask for fewer database roles, but not for others", () => {
    const { grant, allows } = annWith(
      [provisioning({ db_roles: ["reader", "writer"] })],
      {},
      managed,
    );
    expect(
      grant("ann", "dev", "ann", "main", { dbRoles: ["reader"] }).provisioning?.dbRoles,
    ).toEqual(["reader"]);
    expect(allows("ann", "dev", "ann", "main", { dbRoles: ["owner"] })).toBe(false);
    expect(
      annWith([{ allow: ANYTHING }]).allows("ann", "dev", "app", "main", { dbRoles: ["reader"] }),
    ).toBe(false);
  });

  test("a wildcard reaches neither the admin_user nor another person's account", () => {
    const { allows } = world(
      ...managed,
      role("auto", provisioning()),
      role("wild", { allow: ANYTHING }),
      role("dba", { allow: { ...ANYTHING, db_users: "admin" } }),
      user("ann", ["auto"]),
      user("bob", ["wild"]),
      user("cy", ["wild", "dba"]),
    );
    expect(["app", "admin", "ann", "cy"].map((name) => allows("bob", "dev", name))).toEqual([
      true,
      false,
      false,
      true,
    ]);
    expect(allows("cy", "dev", "admin")).toBe(true);
  });

  test("nor does it through another db resource for the same server", () => {
    const { allows } = world(
      db("managed", {}, { uri: "db.example.com:5432", admin_user: { name: "admin" } }),
      db("shared", {}, { uri: "DB.example.com" }),
      db("elsewhere", {}, { uri: "db.example.com:5433" }),
      role("auto", provisioning()),
      role("wild", { allow: ANYTHING }),
      user("ann", ["auto"]),
      user("bob", ["wild"]),
    );
    const reached = (service: string) =>
      ["app", "admin", "ann"].filter((name) => allows("bob", service, name));
    expect(reached("shared")).toEqual(["app"]);
    expect(reached("elsewhere")).toEqual(["app", "admin", "ann"]);
  });
});

describe("listing", () => {
  const databases = [
    db("orders", { env: "staging", os: "mac" }),
    {
      ...db("billing"),
      metadata: {
        name: "billing",
        description: "Invoices and Payments",
        labels: { env: "staging", os: "linux" },
      },
    },
    db("vault", { env: "secret" }),
    db("plain"),
  ];
  const { view, access } = annWith(
    [
      {
        allow: { ...ANYTHING, db_names: ["main", "payroll"] },
        deny: { db_labels: { env: "secret" }, db_users: "root", db_names: "payroll" },
      },
    ],
    {},
    databases,
  );

  test("it shows what is left after the denies", () => {
    expect(reachableDatabases(view, access("ann"))[0]).toMatchObject({
      dbUsers: ["*"],
      deniedDbUsers: ["root"],
      dbNames: ["main"],
      provisioned: false,
    });
  });

  test.each([
    [{}, ["billing", "orders", "plain"]],
    [{ labels: "env=staging,os=mac" }, ["orders"]],
    [{ labels: { env: "secret" } }, []],
    [{ search: "staging,MAC" }, ["orders"]],
    [{ search: ["and payments"] }, ["billing"]],
    [{ query: 'labels.env == "staging" && equals(labels.os, "mac")' }, ["orders"]],
    [{ query: "!exists(labels.env)" }, ["plain"]],
    [{ query: 'name == "plain" || search("invoices", "linux")' }, ["billing", "plain"]],
    [
      { query: 'exists(resource.metadata.labels["os"])', labels: "os=linux", search: "bill" },
      ["billing"],
    ],
  ])("%j", (filter, names) => {
    expect(
      reachableDatabases(view, access("ann"), filter).map(({ database }) => database.metadata.name),
    ).toEqual(names);
  });

  test("a bad filter is an error, not an empty list", () => {
    expect(
      refusalOf(() => reachableDatabases(view, access("ann"), { query: "labels.env = 1" })).message,
    ).toContain("column 12");
    expect(refusalOf(() => reachableDatabases(view, access("ann"), { labels: "env" })).code).toBe(
      "usage",
    );
  });
});
