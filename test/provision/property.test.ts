import fc from "fast-check";
import { afterAll, beforeAll, expect, it } from "vitest";
import { explainPermissions } from "../../src/provision/explain/permissions.js";
import { setResources } from "../support/registry.js";
import { importRule } from "../support/resources.js";
import { describeOn, startRig, type Rig } from "./rig.js";

const ON_COLUMNS = ["SELECT", "INSERT", "UPDATE", "REFERENCES"];
const ON_TABLES = [...ON_COLUMNS, "DELETE", "TRUNCATE", "TRIGGER"];
const COLUMNS = ["id", "pay", "Odd name"];
const SCHEMAS = ["one", "two"];

const some = <T>(items: T[]) => fc.subarray(items, { minLength: 1 });
const relations = fc.array(
  fc.record({
    shape: fc.constantFrom("table", "table", "child", "view", "filtering view"),
    schema: fc.constantFrom(...SCHEMAS),
    base: fc.nat(),
    columns: some(COLUMNS),
  }),
  { minLength: 2, maxLength: 7 },
);
const names = some(["*", "r0", "r1", "r2", "r3", "r4"]);
const mapping = fc.record({
  match: fc.record(
    { table_names: names, view_names: names, column_names: some(COLUMNS) },
    { requiredKeys: ["table_names"] },
  ),
  scope: fc.record({ schema_names: fc.subarray(SCHEMAS) }),
  add_labels: fc.dictionary(
    fc.constantFrom("tier", "team"),
    fc.constantFrom("a", "b", "{{obj.schema}}"),
    { minKeys: 1 },
  ),
});
const rules = fc.array(
  fc.record({ priority: fc.nat(2), mappings: fc.array(mapping, { minLength: 1, maxLength: 2 }) }),
  { minLength: 3, maxLength: 3 },
);
const entry = (permissions: string[]) =>
  fc.record({
    match: fc.constantFrom(
      { tier: "a" },
      { tier: "*" },
      { team: "b" },
      { team: "one" },
      { object_kind: "column" },
      { "*": "*" },
    ),
    permissions: some(permissions),
  });
const scenario = fc.record({
  relations,
  rules,
  allow: fc.array(entry(ON_TABLES), { minLength: 1, maxLength: 3 }),
  deny: fc.array(
    entry([...ON_TABLES, "*"]).filter(({ match }) => !("*" in match)),
    { maxLength: 2 },
  ),
});

/** Names the relations, and ties each child and view to an earlier one. */
function build(specs) {
  const built = [];
  for (const [index, { shape, schema, base, columns }] of specs.entries()) {
    const bases = built.filter((each) => shape !== "child" || each.kind === "table");
    const from = shape === "table" ? undefined : bases[base % bases.length];
    const self = { schema, name: `r${index}`, id: `${schema}.r${index}`, kind: "table", columns };
    const list = (all, suffix = "") => all.map((column) => `"${column}"${suffix}`).join();
    if (from === undefined) {
      built.push({ ...self, sql: `CREATE TABLE ${self.id} (${list(columns, " int")})` });
    } else if (shape === "child") {
      const all = [...new Set([...from.columns, ...columns])];
      const sql = `CREATE TABLE ${self.id} (${list(columns, " int")}) INHERITS (${from.id})`;
      built.push({ ...self, columns: all, parent: from, sql });
    } else {
      const shown = from.columns.filter((column, place) => place === 0 || columns.includes(column));
      const filter = shape === "view" ? undefined : from.columns.at(-1);
      const sql = `CREATE VIEW ${self.id} AS SELECT ${list(shown)} FROM ${from.id} WHERE "${filter}" > 0`;
      built.push({
        ...self,
        kind: "view",
        columns: shown,
        source: from,
        filter,
        sql: filter ? sql : sql.split(" WHERE")[0],
      });
    }
  }
  return built;
}

/** The manual's rules, said again in the plainest way and with none of the product's code. */
function model(catalog, { rules, allow, deny }) {
  const mappings = rules
    .toSorted((a, b) => a.priority - b.priority)
    .flatMap((rule) => rule.mappings);
  const labelsOf = (relation, column) => {
    const own = mappings.filter(
      ({ match, scope }) =>
        match[`${relation.kind}_names`]?.some((name) => name === "*" || name === relation.name) &&
        (scope.schema_names.length === 0 || scope.schema_names.includes(relation.schema)) &&
        (column ? match.column_names?.includes(column) : !match.column_names),
    );
    if (own.length === 0) return undefined;
    const labels = column ? { ...labelsOf(relation), object_kind: "column" } : {};
    for (const [key, value] of own.flatMap((each) => Object.entries(each.add_labels))) {
      labels[key] = value === "{{obj.schema}}" ? relation.schema : value;
    }
    return labels;
  };
  const named = (entries, permission, relation, column?) => {
    const labels = labelsOf(relation, column);
    const fits = ([key, value]) =>
      key === "*" || (key in labels && [labels[key], "*"].includes(value));
    return (
      labels !== undefined &&
      (!column || ON_COLUMNS.includes(permission)) &&
      entries.some(
        (each) =>
          Object.entries(each.match).every(fits) &&
          each.permissions.some((p) => p === permission || p === "*"),
      )
    );
  };
  const has = (relation, column) => relation && (!column || relation.columns.includes(column));
  const fromAbove = (permission, relation, column) =>
    has(relation, column) &&
    (named(deny, permission, relation, column) || fromAbove(permission, relation.parent, column));
  const denied = (permission, relation, column?) => {
    if (!has(relation, column)) return false;
    const { source, filter, columns } = relation;
    const inRows = !column && filter && (permission === "SELECT" || !columns.includes(filter));
    return Boolean(
      fromAbove(permission, relation, column) ||
      catalog.some((child) => child.parent === relation && denied(permission, child, column)) ||
      denied(permission, source, column) ||
      (inRows && denied(permission, source, filter)),
    );
  };

  return catalog.flatMap((relation) => {
    const narrowed = (permission) =>
      !denied(permission, relation) &&
      relation.columns.some((column) => denied(permission, relation, column));
    return ON_TABLES.flatMap((permission) => {
      if (denied(permission, relation) || (permission === "TRIGGER" && ON_COLUMNS.some(narrowed)))
        return [];
      const wholly = named(allow, permission, relation);
      if (wholly && !narrowed(permission)) return `${relation.id} ${permission}`;
      return relation.columns
        .filter(
          (column) =>
            (wholly || named(allow, permission, relation, column)) &&
            !denied(permission, relation, column),
        )
        .map((column) => `${relation.id} ${permission} ${column}`);
    });
  });
}

const REPORTED = `
  WITH pairs AS (SELECT oid, oid::regclass || ' ' || permission AS pair, permission
    FROM pg_class, unnest($1::text[]) permission WHERE relnamespace::regnamespace::text = ANY($3))
  SELECT pair FROM pairs WHERE has_table_privilege(oid, permission)
  UNION ALL
  SELECT pair || ' ' || attname FROM pairs JOIN pg_attribute ON attrelid = oid AND attnum > 0
  WHERE CASE WHEN permission = ANY($2) AND NOT has_table_privilege(oid, permission)
    THEN has_column_privilege(oid, attnum, permission) END`;

describeOn([{ version: 18 }, { version: 15 }], "calculated permissions", (setup) => {
  let rig: Rig;
  beforeAll(async () => {
    rig = await startRig(setup);
    const remove = [{ kind: "db_object_import_rule", name: "import_all_objects" } as const];
    await setResources(rig.parts, { remove });
    await rig.own("CREATE SCHEMA one; CREATE SCHEMA two");
  });
  afterAll(() => rig.stop());

  it("equal what PostgreSQL reports, for random rules and catalogs", async () => {
    const seen = { whole: 0, narrowed: 0 };
    const property = fc.asyncProperty(scenario, rules, async (given, laterRules) => {
      const catalog = build(given.relations);
      await rig.sql(`DROP SCHEMA one, two CASCADE; SET ROLE owner; CREATE SCHEMA one; CREATE SCHEMA two;
        ${catalog.map((each) => each.sql).join(";")}; RESET ROLE`);
      await rig.person("pat", given);

      // The second set of rules is applied in place, over the grants of the first.
      for (const rules of [given.rules, laterRules]) {
        await rig.parts.create(
          ...rules.map((rule, index) => importRule(`rule-${index}`, rule.mappings, rule.priority)),
        );
        const client = await rig.connect("pat");
        const { rows } = await client.query(REPORTED, [ON_TABLES, ON_COLUMNS, SCHEMAS]);
        const reported = rows.map((row) => row.pair).sort();
        const { objects } = await rig.provisioner.asAdmin(
          rig.parts.registry.get("db", "main"),
          (server) =>
            explainPermissions(
              server,
              rig.parts.registry,
              rig.parts.registry.get("user", "pat"),
              "postgres",
            ),
        );
        const calculated = objects.flatMap(({ schema, name, permissions }) =>
          permissions.flatMap(({ permission, columns = [""] }) =>
            columns.map((column) => `${schema}.${name} ${permission} ${column}`.trim()),
          ),
        );
        expect(calculated.sort()).toEqual(reported);
        expect(model(catalog, { ...given, rules }).sort()).toEqual(reported);
        for (const pair of reported) seen[pair.split(" ").length > 2 ? "narrowed" : "whole"]++;
      }
      await rig.disconnectAll();
    });
    await fc.assert(property, {
      seed: setup.version,
      numRuns: 20,
    });
    expect(Math.min(seen.whole, seen.narrowed)).toBeGreaterThan(20);
  });
});
