import type { Catalog, CatalogObject, Column } from "./catalog.js";
import type { ImportRules, Mapping } from "./import-rules.js";

/** A table, view, procedure or column that has labels. Nothing else can be granted or denied. */
export interface ImportedObject {
  readonly object: CatalogObject;
  readonly column?: Column;
  readonly labels: Readonly<Record<string, string>>;
  /** The mappings that labelled it, in order. For a column, its table's come first. */
  readonly mappings: readonly Mapping[];
}

export function importObjects(catalog: Catalog, rules: ImportRules): ImportedObject[] {
  const inScope = rules.mappings.filter(
    (mapping) => mapping.labels.length > 0 && mapping.matchesDatabase(catalog.database.name),
  );
  const label = (
    labels: Record<string, string>,
    mappings: readonly Mapping[],
    object: CatalogObject,
    column?: Column,
  ): Record<string, string> => {
    const variables = {
      protocol: "postgres",
      database_service_name: rules.service,
      database: catalog.database.name,
      schema: object.schema.name,
      object_kind: column ? "column" : object.kind,
      name: (column ?? object).name,
    };
    for (const mapping of mappings) {
      for (const [key, render] of mapping.labels) labels[key] = render(variables);
    }
    return labels;
  };

  const imported: ImportedObject[] = [];
  for (const object of catalog.objects) {
    const matching = inScope.filter((mapping) => mapping.matchesObject(object));
    const mappings = matching.filter((mapping) => mapping.matchesColumn === undefined);
    const labels = label(noLabels(), mappings, object);
    if (mappings.length > 0) imported.push({ object, labels, mappings });
    if (object.kind === "procedure" || mappings.length === matching.length) continue;

    for (const column of object.columns) {
      const own = matching.filter((mapping) => mapping.matchesColumn?.(column.name));
      if (own.length === 0) continue;
      const inherited = Object.assign(noLabels(), labels, { object_kind: "column" });
      imported.push({
        object,
        column,
        labels: label(inherited, own, object, column),
        mappings: [...mappings, ...own],
      });
    }
  }
  return imported;
}

/** The name of the import rule that gave a label its value. */
export function ruleBehind({ column, mappings }: ImportedObject, key: string): string {
  const candidates =
    column && key === "object_kind" ? mappings.filter((each) => each.matchesColumn) : mappings;
  const setter = candidates.findLast((mapping) => mapping.labels.some(([name]) => name === key));
  return (setter ?? candidates[0])?.rule ?? "";
}

// Without a prototype, since users choose the keys.
function noLabels(): Record<string, string> {
  return Object.create(null) as Record<string, string>;
}
