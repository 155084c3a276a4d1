import { describe, expect, it } from "vitest";
import { importRulesFor } from "../../src/provision/model/import-rules.js";
import { importObjects, ruleBehind } from "../../src/provision/model/labelling.js";
import { viewLineage } from "../../src/provision/model/view-lineage.js";
import { DEFAULT_IMPORT_RULE } from "../../src/resources/kinds/import-rule.js";
import { checkResource } from "../../src/resources/parse.js";
import { importRule, parseResources } from "../support/resources.js";

const schema = { name: "hr" };
const catalog = {
  database: { name: "shop" },
  objects: [
    { kind: "table", schema, name: "Staff", columns: [{ name: "id" }, { name: "pay" }] },
    { kind: "view", schema, name: "roster", columns: [{ name: "pay" }] },
    { kind: "procedure", schema, name: "raise" },
  ],
};
const database = { metadata: { name: "main", labels: { env: "dev", team: "a" } } };

function imported(...rules: object[]) {
  return importObjects(
    catalog,
    importRulesFor(
      database,
      rules.map((rule) => checkResource(rule)),
    ),
  );
}
const namesMatched = (mapping: object) =>
  imported(importRule("r", [{ add_labels: { k: "v" }, ...mapping }])).map(({ object, column }) =>
    column ? `${object.name}.${column.name}` : object.name,
  );

describe("labelling", () => {
  it("sets six labels on every kind of object by default, and none on columns", () => {
    const all = imported(DEFAULT_IMPORT_RULE);
    expect(all.map(({ labels }) => labels.object_kind)).toEqual(["table", "view", "procedure"]);
    expect({ ...all[0].labels }).toEqual({
      ...{ database: "shop", database_service_name: "main", name: "Staff" },
      ...{ object_kind: "table", protocol: "postgres", schema: "hr" },
    });
  });

  it("lets the higher priority win, then the later name, then the later mapping", () => {
    const sets = (...values: string[]) =>
      values.map((k) => ({ match: { table_names: ["*"] }, add_labels: { k } }));
    const [staff] = imported(
      importRule("z", sets("low"), -1),
      importRule("b", sets("b0", "b1")),
      importRule("a", sets("a")),
    );
    expect([staff.labels.k, ruleBehind(staff, "k")]).toEqual(["b1", "b"]);
  });

  it.each([
    [{ match: { table_names: ["staff"], view_names: ["ros"] } }, []],
    [{ match: { table_names: ["S*f"], procedure_names: ["^r.ise$"] } }, ["Staff", "raise"]],
    [{ match: { view_names: ["*"], table_names: [] }, scope: { schema_names: [] } }, ["roster"]],
    [
      { match: { table_names: ["*"] }, scope: { schema_names: ["hr"], database_names: ["other"] } },
      [],
    ],
    [{ match: { table_names: ["*"] }, add_labels: {} }, []],
    [{ match: { column_names: ["pay"] } }, ["Staff.pay"]],
    [{ match: { view_names: ["*"], column_names: ["*"] } }, ["roster.pay"]],
  ])("matches %j to %j", (mapping, names) => {
    expect(namesMatched(mapping)).toEqual(names);
  });

  it("applies a rule only where all its database_labels match", () => {
    const count = (...database_labels: object[]) =>
      imported({ ...DEFAULT_IMPORT_RULE, spec: { ...DEFAULT_IMPORT_RULE.spec, database_labels } })
        .length;
    const env = (value: string) => ({ name: "env", values: [value] });
    expect([count(env("d*")), count(env("prod")), count(env("dev"), env("prod"))]).toEqual([
      3, 0, 3,
    ]);
    expect(count(env("dev"), { name: "team", values: ["b"] })).toBe(0);
  });

  it("gives a column its table's labels, under its own", () => {
    const add_labels = { field: "col-{{ obj.name }}!", constructor: "x" };
    const [, pay] = imported(
      DEFAULT_IMPORT_RULE,
      importRule("c", [{ match: { column_names: ["pay"] }, add_labels }], -5),
    );
    expect(pay.labels).toMatchObject({
      name: "Staff",
      object_kind: "column",
      field: "col-pay!",
      constructor: "x",
    });
    expect(["name", "object_kind"].map((key) => ruleBehind(pay, key))).toEqual([
      "import_all_objects",
      "c",
    ]);
  });
});

describe("a faulty import rule", () => {
  it.each([
    ["{ table_names: ['*'] }", "{ k: '{{' }", /:8\b.*add_labels.k.*not a valid template/s],
    [
      "{ table_names: ['*'] }",
      "{ k: '{{obj.name}}{{obj.schema}}' }",
      /:8\b.*not a valid template/s,
    ],
    ["{ table_names: ['*'] }", "{ k: '{{obj.shema}}' }", /:8\b.*unknown variable "obj.shema"/s],
    ["{ table_names: ['^(a$'] }", "{ k: v }", /:7\b.*table_names\[0\].*regular expression/s],
    ["{ table_names: [] }", "{ k: v }", /:7\b.*names no object/s],
    ["{ table_names: [a], column_names: [] }", "{ k: v }", /:7\b.*column_names.*is empty/s],
    ["{ table_names: [], column_names: [a] }", "{ k: v }", /:7\b.*columns of no table/s],
    ["{ procedure_names: [f], column_names: [a] }", "{ k: v }", /:7\b.*has no columns/s],
  ])("is refused with its place: %s, %s", (match, labels, message) => {
    const text = [
      ...["kind: db_object_import_rule", "version: v1", "metadata: { name: r }", "spec:"],
      ...["  database_labels: [{ name: env, values: [dev] }]", "  mappings:"],
      ...[`  - match: ${match}`, `    add_labels: ${labels}`],
    ].join("\n");
    expect(() => parseResources(Buffer.from(text), "rule.yaml")).toThrow(message);
  });
});

it("takes a view whose stored query it cannot read to show everything", () => {
  expect(viewLineage("({SOMETHING :new 1})")(1, 1)).toEqual({ columns: [], inRows: true });
});
