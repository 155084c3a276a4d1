// Small random policies. The words are few, so that rules often meet.
import fc from "fast-check";
import { db, role, user } from "../support/resources.js";

export const SERVICES = ["alpha", "beta"];
const DB_USERS = ["viewer", "writer", "keeper", "ann"];
const DB_NAMES = ["main", "metrics", "viewer"];

const some = (words: string[], minLength = 0) =>
  fc.subarray(words, { minLength, maxLength: Math.min(3, words.length) });
const often = <T>(value: fc.Arbitrary<T>) => fc.option(value, { nil: undefined, freq: 6 });
const rarely = <T>(value: fc.Arbitrary<T>) =>
  fc.oneof({ arbitrary: fc.constant(undefined), weight: 5 }, value);

const selector = fc.constantFrom<object>(
  { "*": "*" },
  { env: "*" },
  { env: "dev" },
  { env: ["prod", "d*"] },
  { env: "^(prod|dev)$", team: "red" },
  { team: "{{external.teams}}" },
  { team: "{{email.local(external.email)}}" },
);
const expression = fc.constantFrom(
  'labels["env"] != "prod"',
  'contains(user.spec.traits["teams"], labels["team"])',
  '!contains(email.local(user.spec.traits["email"]), labels["team"])',
  'regexp.match(labels_matching("*"), "^(red|prod)$")',
);
const users = [...DB_USERS, "{{internal.db_users}}"];
const permissions = (words: string[]) =>
  fc.array(fc.record({ match: selector, permissions: some(words, 1) }), { maxLength: 2 });

export const denies = fc.record({
  db_labels: rarely(selector),
  db_labels_expression: rarely(expression),
  db_users: rarely(some([...users, "*"])),
  db_names: rarely(some([...DB_NAMES, "*"])),
  db_roles: rarely(some(["reader", "*"])),
  db_permissions: rarely(permissions(["SELECT", "*"])),
});

const allows = fc.record({
  db_labels: often(selector),
  db_labels_expression: rarely(expression),
  db_users: fc.oneof(fc.constant(["*"]), some(users, 2)),
  db_names: fc.oneof(fc.constant(["*"]), some(DB_NAMES, 1)),
  db_roles: some(["reader", "author"]),
  db_permissions: permissions(["SELECT", "INSERT"]),
});

const options = fc.record({
  create_db_user_mode: rarely(fc.constantFrom("keep", "best_effort_drop")),
  db_replication: fc.boolean(),
});

const labels = fc.record({
  env: often(fc.constantFrom("dev", "prod")),
  team: often(fc.constantFrom("red", "blue")),
});

export const policies = fc.record({
  roles: fc.array(
    fc.record({ options, allow: allows, deny: fc.option(denies, { nil: undefined, freq: 2 }) }),
    { minLength: 1, maxLength: 3 },
  ),
  traits: fc.record({
    teams: some(["red", "blue"]),
    db_users: some(["viewer", "*"]),
    email: some(["red@example.com", "nonsense"]),
  }),
  databases: fc.tuple(...SERVICES.map(() => fc.record({ labels, isManaged: fc.boolean() }))),
});

export type Policy = typeof policies extends fc.Arbitrary<infer Value> ? Value : never;

/** The policy's resources, with all of its roles given to ann. */
export function resourcesOf(
  { roles, traits, databases }: Policy,
  uri = "localhost:5432",
): object[] {
  const resources = [
    ...roles.map((spec, index) => role(`r${index}`, spec)),
    user(
      "ann",
      roles.map((_, index) => `r${index}`),
      traits,
    ),
    ...databases.map(({ labels, isManaged }, index) =>
      db(SERVICES[index], labels, { uri, admin_user: isManaged ? { name: "keeper" } : undefined }),
    ),
  ];
  return JSON.parse(JSON.stringify(resources));
}

export const TARGETS = SERVICES.flatMap((service) =>
  DB_USERS.flatMap((dbUser) => DB_NAMES.map((dbName) => ({ service, dbUser, dbName }))),
);
