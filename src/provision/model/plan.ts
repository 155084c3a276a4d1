import type { Catalog, Container, Relation, Securable, Sequence } from "./catalog.js";
import type { ObjectDecision } from "./decide.js";
import type { Holding, Right } from "./rights.js";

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
  const sequences = new Set<Sequence>();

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
    if (object.kind !== "procedure" && rights.some((right) => right.permission === "INSERT")) {
      for (const sequence of sequencesBehind(catalog, object)) sequences.add(sequence);
    }
  }
  for (const sequence of sequences) want(sequence, [{ permission: "USAGE" }], sequence.schema);
  for (const schema of schemas) {
    if (!schema.openToPublic) want(schema, [{ permission: "USAGE" }]);
  }
  if (!catalog.database.openToPublic) want(catalog.database, [{ permission: "CONNECT" }]);
  return { holdings, skipped };
}

/** An insert through a view computes its table's defaults with the rights of the one who inserts. */
function sequencesBehind({ relations }: Catalog, start: Relation): Sequence[] {
  const reached = new Set([start]);
  for (const { sources } of reached) {
    for (const oid of sources) {
      const source = relations.get(oid);
      if (source) reached.add(source);
    }
  }
  return [...reached].flatMap((relation) => relation.sequences);
}
