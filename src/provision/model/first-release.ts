import type { Catalog, Relation } from "./catalog.js";

/**
 * What release 0.1.0 saw of a catalog, as far as denies go: no rewrite rules, and no generated
 * columns on PostgreSQL 14. It is the same object if that release missed nothing.
 */
export function asFirstReleaseSaw(catalog: Catalog): Catalog {
  const seen = new Map<unknown, Relation>();
  for (const relation of catalog.relations.values()) {
    const { rules, columns } = relation;
    if (rules.length === 0 && columns.every((each) => each.generatedFromOn14.length === 0))
      continue;
    const plain = columns.map((column) => ({ ...column, generatedFromOn14: [] }));
    seen.set(relation, { ...relation, rules: [], columns: plain });
  }
  if (seen.size === 0) return catalog;
  return {
    ...catalog,
    objects: catalog.objects.map((object) => seen.get(object) ?? object),
    relations: new Map([...catalog.relations].map(([oid, each]) => [oid, seen.get(each) ?? each])),
  };
}
