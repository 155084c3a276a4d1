import { perObject } from "../../common/cached.js";
import { append, groupBy } from "../../common/group-by.js";
import type { ObjectRule } from "../../policy/conditions.js";
import { WHOLE, type Catalog, type CatalogObject, type Column, type Relation } from "./catalog.js";
import type { ImportedObject } from "./labelling.js";
import { touches, usesOf } from "./rewrite-rules.js";
import { viewLineage } from "./view-lineage.js";

export interface Denial {
  readonly object: CatalogObject;
  readonly column?: Column;
  readonly permission: string;
  readonly rule: ObjectRule;
  /** What the rule matched. It is another object where the denial was carried over. */
  readonly origin: ImportedObject;
  /** The name of the rewrite rule that would do what is denied, if that is how it was carried over. */
  readonly throughRule?: string;
}

/** Adds to the denials every place that shows the same data, and groups them by object. */
export function carryDenials(
  catalog: Catalog,
  direct: readonly Denial[],
): Map<CatalogObject, Denial[]> {
  if (direct.length === 0) return new Map();
  const children = invert(catalog, (relation) => relation.parents);
  const readers = invert(catalog, (relation) => relation.sources);
  const ruled = invert(catalog, ({ rules }) => [
    ...new Set(rules.flatMap(usesOf).map((use) => use.relation)),
  ]);
  const lineageOf = perObject((view: Relation) => viewLineage(view.queryTree ?? ""));
  const found = new Map<string, Denial>();

  const add = (denial: Denial): void => {
    const key = (column: number): string =>
      `${denial.object.kind} ${denial.object.oid} ${denial.permission} ${column}`;
    const own = key(denial.column?.number ?? WHOLE);
    if (!found.has(own) && !found.has(key(WHOLE))) found.set(own, denial);
  };
  const toRelative = (denial: Denial, relative: Relation | undefined): void => {
    const column = relative?.columns.find(({ name }) => name === denial.column?.name);
    if (relative && (column || !denial.column)) add({ ...denial, object: relative, column });
  };
  const toView = (denial: Denial, view: Relation): void => {
    if (denial.column === undefined) return add({ ...denial, object: view });
    const { columns, inRows } = lineageOf(view)(denial.object.oid, denial.column.number);
    if (inRows && (denial.permission === "SELECT" || columns.length === 0)) {
      return add({ ...denial, object: view, column: undefined });
    }
    for (const column of view.columns) {
      if (columns.includes(column.number)) add({ ...denial, object: view, column });
    }
  };
  const toGenerated = (denial: Denial, { columns }: Relation): void => {
    if (denial.column === undefined || denial.permission !== "SELECT") return;
    for (const column of columns) {
      const inputs = [...column.generatedFrom, ...column.generatedFromOn14];
      if (inputs.includes(denial.column.number)) add({ ...denial, column });
    }
  };
  const toRules = (denial: Denial, object: Relation): void => {
    for (const rule of object.rules) {
      const isAtOdds = usesOf(rule).some(
        (use) =>
          use.relation === denial.object.oid &&
          use.permission === denial.permission &&
          touches(use, denial.column?.number),
      );
      if (!isAtOdds) continue;
      const { permission, name: throughRule } = rule;
      add({ ...denial, object, column: undefined, permission, throughRule });
    }
  };

  // A Map's iterator also visits what is added meanwhile. All the way down comes first, and never
  // again: a denied partition closes its parent, but not its siblings.
  direct.forEach(add);
  for (const denial of found.values()) {
    if (denial.object.kind !== "table") continue;
    for (const child of children.get(denial.object.oid) ?? []) toRelative(denial, child);
  }
  for (const denial of found.values()) {
    const { object } = denial;
    if (object.kind === "procedure") continue;
    for (const parent of object.parents) toRelative(denial, catalog.relations.get(parent));
    for (const view of readers.get(object.oid) ?? []) toView(denial, view);
    toGenerated(denial, object);
  }
  // Last, and never to a parent or child: a rule runs only for statements on its own relation.
  for (const denial of found.values()) {
    const { kind, oid } = denial.object;
    if (kind === "procedure") continue;
    for (const relation of ruled.get(oid) ?? []) toRules(denial, relation);
    if (denial.throughRule) for (const view of readers.get(oid) ?? []) toView(denial, view);
  }
  return groupBy(found.values(), (denial) => denial.object);
}

function invert(
  { relations }: Catalog,
  links: (relation: Relation) => readonly number[],
): Map<number, Relation[]> {
  const inverse = new Map<number, Relation[]>();
  for (const relation of relations.values()) {
    for (const oid of links(relation)) append(inverse, oid, relation);
  }
  return inverse;
}
