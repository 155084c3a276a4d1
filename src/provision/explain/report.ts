import { groupBy } from "../../common/group-by.js";
import type { ObjectsResponse, Permission, Warning } from "../../contract/provision.js";
import { localName, TABLE_PERMISSIONS, type CatalogObject, type Column } from "../model/catalog.js";
import type { Right } from "../model/rights.js";

const MAX_WARNINGS = 100;

type ObjectName = Omit<ObjectsResponse["objects"][number], "labels">;

export function nameOf(dbName: string, object: CatalogObject, column?: Column): ObjectName {
  return {
    db_name: dbName,
    kind: column ? "column" : object.kind,
    schema: object.schema.name,
    name: localName(object),
    column: column?.name,
  };
}

export function permissionsIn(rights: readonly Right[]): Permission[] {
  const rank = ({ permission }: Right): number => TABLE_PERMISSIONS.indexOf(permission);
  const sorted = rights.toSorted((a, b) => rank(a) - rank(b));
  return [...groupBy(sorted, (right) => right.permission)].map(([permission, group]) => {
    const columns = group.flatMap((right) => right.column ?? []);
    return columns.length < group.length
      ? { permission }
      : { permission, columns: [...new Set(columns)] };
  });
}

/** Whether the two name the same permission on some of the same data. */
export function overlaps(a: Right, b: Right): boolean {
  if (a.permission !== b.permission) return false;
  return a.column === undefined || b.column === undefined || a.column === b.column;
}

export function abridged(warnings: readonly Warning[]): Warning[] {
  const distinct = [...new Map(warnings.map((each) => [JSON.stringify(each), each])).values()];
  const rest = distinct.length - MAX_WARNINGS;
  if (rest <= 0) return distinct;
  return [...distinct.slice(0, MAX_WARNINGS), { message: `and ${rest} more warnings` }];
}
