import fc from "fast-check";
import iconv from "iconv-lite";
import { describe, expect, test } from "vitest";
import { SETTING_KINDS } from "../../src/resources/kinds.js";
import { checkResource } from "../../src/resources/parse.js";
import { builtInResources } from "../../src/resources/presets.js";
import { toYaml } from "../../src/resources/print.js";
import { defaultSetting } from "../../src/resources/view.js";
import { expectAbsent, refusalOf } from "../support/expectations.js";
import { db, parseResources, user } from "../support/resources.js";

const read = (text: string | Buffer) => parseResources(Buffer.from(text), "f.yaml");
const roleWith = (spec: string) =>
  `kind: role\nversion: v7\nmetadata: {name: r}\nspec:\n  ${spec}\n`;
const dbWith = (spec: string) =>
  `kind: db\nversion: v3\nmetadata: {name: d}\nspec:\n  uri: h:5432\n  ${spec}\n`;

describe("files as people save them", () => {
  const text = roleWith(
    "allow:\n    db_users: [zoë]\n    db_labels_expression: |\n      true ||\n      false",
  );
  const expected = read(text);

  test.each(["utf-8", "utf-16le", "utf-16be", "utf-32le", "utf-32be"])(
    "%s, with and without a mark",
    (encoding) => {
      for (const addBOM of [true, false])
        expect(read(iconv.encode(text, encoding, { addBOM }))).toEqual(expected);
    },
  );

  test.each([
    ["CRLF", text.replaceAll("\n", "\r\n")],
    ["CR", text.replaceAll("\n", "\r")],
    ["empty documents", `---\n# nothing\n---\n${text}---\n...\n`],
    ["joined files", `\uFEFF# one\n---\n\uFEFF${text}`],
    ["a YAML 1.1 directive", `%YAML 1.1\n---\n${text}`],
    ["JSON with tabs", JSON.stringify(expected[0], null, "\t")],
    ["a JSON array", JSON.stringify(expected)],
  ])("%s", (_, variant) => {
    expect(read(variant)).toEqual(expected);
  });

  test("JSON values one after another, as jq prints them", () => {
    const both = [db("a", { note: '}{"' }), db("b")];
    for (const indent of [0, 2]) {
      expect(read(both.map((each) => JSON.stringify(each, null, indent)).join("\n"))).toEqual(both);
    }
  });

  test("numbers and booleans stay the text that was written", () => {
    const [{ metadata }] = read(
      "kind: db\nmetadata:\n  name: 007\n  labels: {v: 1.10, pci: true, no: NO, 1.0: 1e3, hex: 0x1F, day: 2030-01-01, none: }\nspec: {uri: h}",
    );
    expect(metadata).toEqual({
      name: "007",
      labels: {
        v: "1.10",
        pci: "true",
        no: "NO",
        "1.0": "1e3",
        hex: "0x1F",
        day: "2030-01-01",
        none: "",
      },
    });
  });

  test("yes, off, one value for a list, anchors and merges", () => {
    const [{ spec }] = read(
      roleWith(
        "options: {pin_source_ip: yes, create_db_user: Off, create_db_user_mode: off, max_connections: '3', require_session_mfa: no}\n  allow: &base {db_users: viewer, db_labels: {tier: 1}}\n  deny: {<<: *base, db_users: root}",
      ),
    );
    expect(spec).toMatchObject({
      options: {
        pin_source_ip: true,
        create_db_user: false,
        create_db_user_mode: "off",
        max_connections: 3,
      },
      allow: { db_users: ["viewer"], db_labels: { tier: ["1"] } },
      deny: { db_users: ["root"], db_labels: { tier: ["1"] } },
    });
  });

  test("exports keep the fields of other protocols and lose their bookkeeping", () => {
    const [role, user, database, recording] = read(`
kind: role
version: v7
metadata: {name: legacy, id: 1618929344290245400, namespace: default}
spec:
  allow:
    logins: ['{{internal.logins}}']
    node_labels_expression: labels["env"] == "staging"
    rules:
      - {resources: [ssh_session, trusted_cluster], verbs: [list, use], where: 'is_subset(x, y)'}
  deny: {}
  options: {cert_format: standard, forward_agent: true, device_trust_mode: optional, record_session: {desktop: true}, max_session_ttl: 30h0m0s}
---
kind: user
version: v2
metadata: {name: ann, expires: "0001-01-01T00:00:00Z"}
spec:
  created_by: {time: "2024-03-01T10:00:00.123456789Z", user: {name: root}}
  expires: "0001-01-01T00:00:00Z"
  roles: [legacy]
  status: {is_locked: false, lock_expires: "0001-01-01T00:00:00Z", locked_time: "0001-01-01T00:00:00Z"}
  traits: {logins: null, db_users: [""]}
status: {password_state: 1}
---
kind: db
version: v3
metadata: {name: d, expires: 2099-01-01 01:00:00+01:00}
spec: {protocol: postgres, uri: "h:5432", ad: {domain: ""}, aws: {rds: {iam_auth: false}}, tls: {mode: 0}}
status: {aws: {}}
---
kind: session_recording_config
version: v2
metadata: {name: session-recording-config, id: 1}
spec: {mode: off, proxy_checks_host_keys: yes}
`);
    expect(role.metadata).toEqual({ name: "legacy" });
    expect(role.spec).toMatchObject({
      allow: { logins: ["{{internal.logins}}"] },
      options: { forward_agent: true },
    });
    expect(user).toMatchObject({
      metadata: { name: "ann" },
      spec: { traits: { logins: [], db_users: [""] } },
    });
    expect(JSON.stringify(user)).not.toMatch(
      /0001-01-01T00:00:00Z","(is|lock_)|password_state|"expires"/,
    );
    expect(database).toMatchObject({
      metadata: { expires: "2099-01-01T00:00:00Z" },
      spec: { tls: { mode: "verify-full" } },
    });
    expect(recording.spec).toMatchObject({ mode: "off" });
  });

  test("__proto__ is a label like any other", () => {
    const [{ metadata }] = read(
      "kind: db\nmetadata: {name: d, labels: {__proto__: x}}\nspec: {uri: h}",
    );
    expect(Object.entries(metadata.labels)).toEqual([["__proto__", "x"]]);
  });
});

describe("mistakes", () => {
  test.each([
    [
      roleWith("deny:\n    db_user: [root]"),
      "f.yaml:6:5: spec.deny.db_user: unknown field",
      '"db_users"',
    ],
    [roleWith("allow: {create_db_user_mode: keep}"), "unknown field", "belongs in spec.options."],
    [roleWith("db_labels: {a: b}"), "unknown field", "belongs in spec.allow or spec.deny."],
    [roleWith("deny: {db_labels: {env: 'prod '}}"), "db_labels.env: this label begins or ends", ""],
    [
      roleWith("{}").replace("name: r", "name: r, labels: {env: ' prod'}"),
      "metadata.labels.env: this label begins or ends",
      "",
    ],
    [roleWith("__proto__: {}"), "spec.__proto__: unknown field", ""],
    [
      roleWith("options: {create_db_user_mode: kep}"),
      'f.yaml:5:13: spec.options.create_db_user_mode: unknown value "kep"',
      '"keep"',
    ],
    [roleWith("options: {max_session_ttl: 30}"), '"30" is not a duration', "30s"],
    [roleWith("options: {pin_source_ip: maybe}"), "must be true or false", ""],
    [
      roleWith("allow:\n    db_users:\n      - ok\n      - {a: b}"),
      "f.yaml:8:9: spec.allow.db_users[1]: must be text",
      "",
    ],
    [roleWith("allow:\n    db_users: [*]"), "f.yaml:6:", "'*'"],
    [
      roleWith("allow:\n    db_users:\n      - {{internal.db_users}}"),
      "f.yaml:7:",
      '"{{internal.x}}"',
    ],
    [roleWith("deny:\n    db_users: [“root”]"), "f.yaml:6:16: curly quotes", "straight"],
    [roleWith("deny:\n  \u00A0\u00A0db_users: [root]"), "f.yaml:6:3: there is a no-break", ""],
    [roleWith("deny:\n\tdb_users: [root]"), "f.yaml:6:1: this line is indented with a tab", ""],
    [roleWith("deny: {db_users: [a]}\n  deny: {}"), 'f.yaml:6:3: "deny" is given twice', ""],
    [roleWith("deny: {db_users: ['admin_*']}"), "not patterns", ""],
    [
      roleWith("deny:\n    db_users: root, postgres"),
      "f.yaml:6:5: spec.deny.db_users[0]:",
      "[a, b]",
    ],
    [roleWith("deny: {db_labels: {env: }}"), "spec.deny.db_labels.env: is empty", ""],
    [roleWith("allow: {db_labels: {'*': prod}}"), "takes only the value *", ""],
    [roleWith("allow: {db_labels: {env: '^(dev$'}}"), "not a usable regular expression", ""],
    [
      roleWith("allow:\n    db_labels_expression: labels.env = 1"),
      "f.yaml:6:5: spec.allow.db_labels_expression: expected an operator",
      "==",
    ],
    [roleWith("allow: {db_roles: '*'}"), "* is valid only in deny", ""],
    [
      roleWith("allow: {db_permissions: {match: {a: b}, permissions: '*'}}"),
      "* is valid only in deny",
      "",
    ],
    [
      roleWith("allow: {db_permissions: {match: {a: b}, permissions: selct}}"),
      'unknown value "selct"',
      '"SELECT"',
    ],
    [roleWith("deny: {db_permissions: {match: {}, permissions: '*'}}"), "match: is empty", ""],
    [
      roleWith("deny: {rules: {resources: roles, verbs: '*'}}"),
      'unknown resource "roles"',
      '"role"',
    ],
    [
      roleWith("allow: {rules: {resources: session, verbs: read, where: 'x'}}"),
      'where: unknown name "x"',
      "",
    ],
    [roleWith("allow: {impersonate: {users: a}}"), "is required with users", ""],
    [
      roleWith("options: {require_session_mfa: hardware_key}"),
      "require_session_mfa: postern does not support",
      "",
    ],
    [roleWith("options: {device_trust_mode: required}"), "device trust", ""],
    [roleWith("{}").replace("version: v7\n", ""), "version: is required", ""],
    [
      roleWith("{}").replace("name: r", "name: a/b"),
      "metadata.name: a name cannot hold a slash",
      "",
    ],
    [roleWith("{}").replace("name: r", "name: r, expires: 2030-01-01"), "with a time zone", ""],
    [roleWith("{}").replace("name: r", "name: r, expires: 2030-02-30T00:00:00Z"), "not a date", ""],
    [`${roleWith("{}")}---\n${roleWith("{}")}`, "f.yaml:7:1: role/r is also at f.yaml:1:1", ""],
    [roleWith("allow:\n    db_labels_expression: ! exists(labels.a)"), "read as a tag", "quotes"],
    [roleWith("allow:\n    db_labels_expression: !exists(labels.a)"), "read as a tag", "quotes"],
    [roleWith("deny: {db_users: ['root ']}"), "ends with a space", ""],
    ["```yaml\nkind: role\n```", "f.yaml:1:1: this is a Markdown fence", ""],
    ['// roles\n{"kind": "role"}', "f.yaml:1:1: this is no comment", "#"],
    ["kind:\u00A0role\nversion: v7", "f.yaml:1:1: there is a no-break", ""],
    ["kind: rol", 'no resources of kind "rol"', '"role"'],
    ["kind: trusted_cluster", '"trusted_cluster"', ""],
    ["kind: pam_config", '"pam_config"', ""],
    ["just words", 'it has no "kind"', ""],
    [
      "kind: cluster_auth_preference\nspec: {webauthn: {attestation_allowed_cas: [ca.pem]}}",
      "attestation_allowed_cas: postern does not support",
      "",
    ],
    ["kind: ui_config\nmetadata: {name: mine}", 'unknown value "mine"', "ui-config"],
    ["kind: lock\nmetadata: {name: l}\nspec: {target: {}}", "names nothing to lock", ""],
    [dbWith("protocol: mysql"), 'unknown value "mysql"', "postgres"],
    [dbWith("tls: {ca_cert: nonsense}"), "not a certificate", ""],
    [dbWith("tls: {ca_cert_file: ca.pem}"), "only in the server's config file", ""],
    [
      dbWith("credentials: {app: {password_file: secret.txt}}"),
      "only in the server's config file",
      "",
    ],
    [dbWith("credentials: {app: {password_env: SECRET}}"), "only in the server's config file", ""],
    [
      dbWith("dynamic_labels: {x: {command: [date], period: 1m}}"),
      "only in the server's config file",
      "",
    ],
    [
      dbWith("credentials: {app: {password: x}}\n  tls: {mode: insecure}"),
      "only to a verified server",
      "",
    ],
    [
      dbWith(
        "credentials: {app: {password: x}}\n  tls: {mode: verify-ca, trust_system_cert_pool: true}",
      ),
      "only to a verified server",
      "",
    ],
  ])("%#: %s", (text, message, hint) => {
    const refusal = refusalOf(() => read(text));
    expect(refusal.message).toContain(message);
    expect(refusal.hint).toContain(hint);
  });

  test("a code page is not guessed", () => {
    expect(
      refusalOf(() => read(Buffer.from(roleWith("allow: {db_users: [zoë]}"), "latin1"))).message,
    ).toMatch(/^f.yaml:5: .*not UTF-8/);
  });

  test.each([
    "*hunter2",
    "!hunter2 x",
    '"\\hunter2"',
    "[hunter2]",
    "@hunter2",
    "|hunter2",
    '"a" hunter2',
    "a: hunter2",
    "{hunter2",
  ])("no message repeats the password %s", (password) => {
    const { message, hint } = refusalOf(() =>
      read(dbWith(`credentials:\n    app:\n      password: ${password}`)),
    );
    expectAbsent("unter2", [message + hint, /^f.yaml:\d/]);
  });

  test.each([
    "{app: {password:hunter2}}",
    "{app: {password: a,hunter2}}",
    "{app: {hunter2}}",
    "{app:hunter2}",
  ])("nor one that is read as a field, in %s", (credentials) => {
    const { message, hint } = refusalOf(() => read(dbWith(`credentials: ${credentials}`)));
    expect(message).toMatch(/^f.yaml:\d.*spec.credentials/);
    expectAbsent("unter2", [message + hint, "spec.credentials"]);
  });

  test("limits", () => {
    const aliases = (count: number) => roleWith(`allow: {db_users: [&a x${", *a".repeat(count)}]}`);
    expect(read(aliases(100))[0].spec.allow.db_users).toHaveLength(101);
    expect(refusalOf(() => read(aliases(101))).message).toContain("100 aliases");
    const doubling = Array.from({ length: 30 }, (_, n) => `a${n + 1}: &a${n + 1} [*a${n}, *a${n}]`);
    expect(refusalOf(() => read(["a0: &a0 x", ...doubling].join("\n"))).message).toContain(
      "aliases",
    );
    expect(refusalOf(() => read("a: &a [*a]")).message).toContain("contains it");
    expect(refusalOf(() => read("[".repeat(20_000))).code).toBe("invalid_input");
    expect(refusalOf(() => read(Buffer.alloc(10 * 1024 * 1024 + 1, "#"))).message).toContain(
      "10 MiB",
    );
  });
});

describe("printing", () => {
  test("the built-in resources are valid, and read back the same", () => {
    expect(read(toYaml(builtInResources()))).toEqual(builtInResources());
  });

  test("any text reads back the same, and none reaches a terminal raw", () => {
    const awkward = fc.constantFrom(
      ..."off|null|~|1.10|0o7|<<|*|“|\u00A0|\u009B|\u202E|\uFEFF|\x1B|\r|\n|\t| |: | #|---|'|\"|\\".split(
        "|",
      ),
    );
    const text = fc.string({
      unit: fc.oneof(awkward, fc.string({ unit: "binary", maxLength: 2 })),
      maxLength: 4,
    });
    const property = fc.property(fc.dictionary(text.filter(Boolean), text), (traits) => {
      const resource = checkResource(user("u", [], traits));
      const printed = toYaml([resource]);
      expect(read(printed)).toEqual([resource]);
      expect(printed).not.toMatch(/(?![\n\t])[\p{Cc}\p{Bidi_Control}]/u);
    });
    fc.assert(property, { seed: 11, numRuns: 600 });
  });
});

test.each(SETTING_KINDS)("the default %s is what a check of an empty one gives", (kind) => {
  const { labels } = defaultSetting(kind).metadata;
  expect(defaultSetting(kind)).toStrictEqual(checkResource({ kind, metadata: { labels } }));
});
