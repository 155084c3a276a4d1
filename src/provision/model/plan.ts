import type {
  Catalog,
  Container,
  Relation,
  Securable,
  Sequence,
  SequenceDefault,
} from "./catalog.js";
import type { ObjectDecision } from "./decide.js";
import { touches, usesOf } from "./rewrite-rules.js";
import type { Holding, Right } from "./rights.js";

const WRITES = ["INSERT", "UPDATE", "DELETE"];

interface Plan {
  /** What the shared role should hold. */
  readonly holdings: readonly Holding[];
  /** What it should also hold, and the admin user cannot grant. */
  readonly skipped: readonly Holding[];
}

/** Adds the CONNECT, schema and sequence rights that make the decided rights usable. */
export function planGrants(catalog: Catalog, decisions: readonly ObjectDecision[]): Plan {
  const holdings: Holding[] = [];
  const skipped: Holding[] = [];
  const schemas = new Set<Container>();

  const want = (target: Securable, rights: readonly Right[], within?: Container): void => {
    // GRANT finds an object by its name, which takes USAGE on the schema.
    const visible = within?.openToAdmin ?? true;
    const possible = rights.filter(
      (right) => visible && target.grantable.includes(right.permission),
    );
    const impossible = rights.filter((right) => !target.grantable.includes(right.permission));
    if (possible.length > 0) holdings.push({ target, rights: possible });
    if (impossible.length > 0) skipped.push({ target, rights: impossible });
    if (within && !visible) schemas.add(within);
  };

  for (const { object, rights } of decisions) {
    if (rights.length === 0) continue;
    want(object, rights, object.schema);
    schemas.add(object.schema);
  }
  for (const sequence of sequencesBehind(catalog, decisions)) {
    want(sequence, [{ permission: "USAGE" }], sequence.schema);
  }
  for (const schema of schemas) {
    if (!schema.openToPublic) want(schema, [{ permission: "USAGE" }]);
  }
  if (!catalog.database.openToPublic) want(catalog.database, [{ permission: "CONNECT" }]);
  return { holdings, skipped };
}

/** Defaults and rules draw from sequences with the rights of whoever writes, even through a view. */
function sequencesBehind(
  { relations }: Catalog,
  decisions: readonly ObjectDecision[],
): Set<Sequence> {
  const sequences = new Set<Sequence>();
  const writes = new Map<string, { relation: Relation; permission: string }>();
  const write = (
    relation: Relation | undefined,
    permission: string,
    sets: (column: SequenceDefault["column"]) => boolean,
  ): void => {
    if (relation === undefined || !WRITES.includes(permission)) return;
    writes.set(`${relation.oid} ${permission}`, { relation, permission });
    for (const { column, sequence } of relation.defaults) {
      if (permission === "INSERT" || (permission === "UPDATE" && sets(column))) {
        sequences.add(sequence);
      }
    }
  };

  for (const { object, rights } of decisions) {
    if (object.kind === "procedure") continue;
    for (const { permission, column } of rights) {
      write(object, permission, ({ name }) => column === undefined || column === name);
    }
  }
  // A Map's iterator also visits what is added meanwhile.
  for (const { relation, permission } of writes.values()) {
    // On a view, SET x = DEFAULT takes the view's own default, or null.
    for (const oid of relation.sources) write(relations.get(oid), permission, () => false);
    for (const rule of relation.rules.filter((each) => each.permission === permission)) {
      for (const sequence of rule.sequences) sequences.add(sequence);
      for (const use of usesOf(rule)) {
        write(relations.get(use.relation), use.permission, ({ number }) => touches(use, number));
      }
    }
  }
  return sequences;
}
