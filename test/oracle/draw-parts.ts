// Random roles, import rules, tables and grants. Few names are in play, so that they meet often.
import { permissionsOn } from "./manual/objects.js";
import {
  DATABASES,
  DB_ROLES,
  isRoutine,
  isTable,
  MARKER,
  ON_COLUMNS,
  ON_TABLES,
  PEOPLE,
  SCHEMAS,
  SHARED_ACCOUNTS,
  type Grant,
  type Thing,
  type World,
} from "./manual/world.js";
import type { Random } from "./random.js";

/** These are the ones that can be requested. None of them gives the right to request. */
export const LENT_ROLES = ["lent1", "lent2"];
export const OWN_ROLES = ["role1", "role2", "role3", "role4"];
export const ROLES = [...OWN_ROLES, ...LENT_ROLES];
export const RULES = ["rule1", "rule2", "rule3"];
export const COLUMNS = ["a", "b", "c"];

const PERMISSIONS = [...ON_TABLES, "EXECUTE"];
const BROAD = [
  { "*": "*" },
  { schema: "one" },
  { schema: "two" },
  { database: "firm" },
  { object_kind: "table" },
  { object_kind: "view" },
];
const NARROW = [
  { tier: "x" },
  { tier: "x" },
  { tier: "y" },
  { tier: "*" },
  { object_kind: "column" },
  { tier: "x", schema: "one" },
  { name: "t1" },
  { name: "t2" },
];

export function drawRole(random: Random, name: string) {
  const mode = random.pick(["keep", "keep", "keep", "keep", "best_effort_drop", "off", undefined]);
  const provides = mode === "keep" || mode === "best_effort_drop";
  const allowed = () => ({
    match: random.pick(random.chance(0.75) ? BROAD : NARROW),
    permissions: random.chance(0.4)
      ? ["SELECT", "INSERT", "UPDATE", "DELETE", "EXECUTE"]
      : random.some(PERMISSIONS, 5),
  });
  const denied = () => ({
    match: random.pick(random.chance(0.1) ? BROAD.slice(1) : NARROW),
    permissions: random.pick([["*"], ["SELECT"], random.some(PERMISSIONS, 3)]),
  });
  const isOwn = OWN_ROLES.includes(name);
  return {
    options: mode && { create_db_user_mode: mode },
    allow: {
      db_labels: random.maybe(0.95, () =>
        random.pick([
          { "*": "*" },
          { "*": "*" },
          { env: ["test", "prod"] },
          { env: "test" },
          { env: "test" },
          { env: "prod" },
        ]),
      ),
      db_names: random.maybe(0.85, () => random.pick([["*"], ["firm"], ["payroll"], DATABASES])),
      db_users: random.maybe(provides ? 0.2 : 0.9, () => random.some([...SHARED_ACCOUNTS, "*"], 2)),
      db_roles: random.maybe(provides ? 0.5 : 0.1, () => random.some([...DB_ROLES], 2)),
      db_permissions: random.maybe(provides ? 0.9 : 0.2, () => random.several(1, 2, allowed)),
      request: random.maybe(isOwn ? 0.6 : 0, () => ({ roles: random.some(LENT_ROLES) })),
      review_requests: random.maybe(0.3, () => ({ roles: random.some(LENT_ROLES) })),
      impersonate: random.maybe(0.2, () => ({
        users: random.maybe(0.6, () => random.some(PEOPLE, 2)),
        roles: random.some(ROLES, 3),
      })),
      rules: random.maybe(0.25, () => [
        { resources: ["access_request"], verbs: ["list", "read", "update"] },
      ]),
    },
    deny: {
      db_labels: random.maybe(0.03, () => ({ env: random.pick(["test", "prod", "prod"]) })),
      db_names: random.maybe(0.04, () => [random.pick(DATABASES)]),
      db_users: random.maybe(0.06, () => [random.pick([...SHARED_ACCOUNTS, ...PEOPLE])]),
      db_roles: random.maybe(0.1, () => [random.pick([...DB_ROLES, "*"])]),
      db_permissions: random.maybe(0.45, () => random.several(1, 2, denied)),
      request: random.maybe(isOwn ? 0.05 : 0, () => ({ roles: [random.pick(LENT_ROLES)] })),
    },
  };
}

export const drawRolesOfUser = (random: Random) =>
  random.some(random.chance(0.2) ? ROLES : OWN_ROLES, 3);

const rule = (priority: number, env: string, mappings: object[]) => ({
  priority,
  database_labels: [{ name: "env", values: [env] }],
  mappings,
});

export const IMPORT_ALL = rule(0, "*", [
  {
    match: { table_names: ["*"], view_names: ["*"], procedure_names: ["*"] },
    add_labels: Object.fromEntries(
      ["schema", "name", "database", "object_kind"].map((key) => [key, `{{obj.${key}}}`]),
    ),
  },
]);

export function drawImportRule(random: Random) {
  const names = (prefix: string) =>
    random.pick([["*"], [`${prefix}*`], random.some([1, 2, 3, 4, 5, 6], 3).map((n) => prefix + n)]);
  const mapping = () => ({
    match: random.chance(0.6)
      ? {
          table_names: random.maybe(0.7, () => names("t")),
          view_names: random.maybe(0.2, () => names("v")),
          column_names: random.some([...COLUMNS, "d", "made"], 2),
        }
      : {
          table_names: names("t"),
          view_names: random.maybe(0.3, () => names("v")),
          procedure_names: random.maybe(0.3, () => names("p")),
        },
    scope: random.maybe(0.4, () => ({
      schema_names: random.maybe(0.6, () => [random.pick(SCHEMAS)]),
      database_names: random.maybe(0.4, () => [random.pick(DATABASES)]),
    })),
    add_labels: random.chance(0.9)
      ? { tier: random.pick(["x", "x", "y", "{{obj.schema}}"]) }
      : { schema: random.pick(SCHEMAS) },
  });
  return rule(
    random.pick([0, 1, 1, 2]),
    random.pick(["*", "*", "*", "test"]),
    random.several(1, 2, mapping),
  );
}

export function drawThing(random: Random, world: World, db: string): Thing {
  const here = world.things.filter((thing) => thing.db === db);
  const isOrdinary = (thing: Thing) => [undefined, "keeper"].includes(thing.owner);
  const tables = here.filter((thing) => isTable(thing) && isOrdinary(thing));
  const place = (prefix: string) => {
    let number = 1;
    while (world.thing(db, prefix + number)) number++;
    return { db, schema: random.pick(SCHEMAS), name: prefix + number };
  };
  const columns = random.chance(0.6) ? COLUMNS : random.some(COLUMNS);
  const partitioned = random.pick(tables.filter(({ shape }) => shape === "partitioned"));
  const parent = random.pick(tables.filter(({ shape }) => shape === "table" || shape === "child"));
  const source = random.pick(here.filter((thing) => !isRoutine(thing)));
  const shape = random.pick([
    "table",
    "table",
    "partitioned",
    "partition",
    "partition",
    "child",
    "view",
    "view",
    "view",
    "routine",
    "personal",
  ]);

  if (shape === "routine") return { ...place("p"), shape: random.pick(["function", "procedure"]) };
  if (shape === "partition" && partitioned) return { ...place("t"), shape, base: partitioned.name };
  if (shape === "child" && parent) return { ...place("t"), shape, base: parent.name, columns };
  if (shape === "personal" && world.accounts.length > 0)
    return { ...place("t"), shape: "table", columns, owner: random.pick(world.accounts) };
  if (shape === "view" && source) {
    const texts = source.columns.filter((column) => column !== "id");
    const event = random.pick(["UPDATE", "UPDATE", "DELETE", "INSERT"]);
    return {
      ...place("v"),
      shape,
      base: source.name,
      columns: random.some(texts),
      filter: random.maybe(0.3, () => random.pick(texts)),
      rule: random.maybe(tables.length > 0 ? 0.4 : 0, () => ({
        event,
        target: random.pick(tables).name,
      })),
    };
  }
  const isPartitioned = shape.startsWith("partition") && !partitioned;
  return {
    ...place("t"),
    shape: isPartitioned ? "partitioned" : "table",
    columns,
    key: random.maybe(0.5, () => random.pick(["serial", "identity", "domain"])),
    generatedFrom: random.maybe(0.3, () => random.pick(columns)),
    rowSecurity: random.maybe(isPartitioned ? 0 : 0.2, () => true),
    owner: random.maybe(0.4, () => "keeper"),
  };
}

export function drawPrivilege(random: Random, thing: Thing) {
  const permission =
    random.chance(0.5) && !isRoutine(thing) ? "SELECT" : random.pick(permissionsOn(thing));
  const column = random.maybe(ON_COLUMNS.includes(permission) ? 0.3 : 0, () =>
    random.pick(thing.columns),
  );
  return { on: thing.name, permission, column };
}

export function drawGrant(random: Random, world: World): Grant {
  const to = random.pick(["PUBLIC", MARKER, "reader", "writer", "app", ...world.accounts]);
  const thing = random.pick(world.things);
  if (!thing || random.chance(0.25))
    return {
      db: random.pick(DATABASES),
      schema: random.pick(SCHEMAS),
      to: random.pick([to, "keeper", "PUBLIC"]),
    };
  return { db: thing.db, ...drawPrivilege(random, thing), to };
}
