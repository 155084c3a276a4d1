import { groupBy } from "../../common/group-by.js";
import type { ObjectRule } from "../../policy/conditions.js";
import { compileLabelSelector } from "../../policy/labels.js";
import type { Provisioning } from "../../policy/reach.js";
import {
  COLUMN_PERMISSIONS,
  TABLE_PERMISSIONS,
  type Catalog,
  type CatalogObject,
} from "./catalog.js";
import { carryDenials, type Denial } from "./denials.js";
import type { ImportedObject } from "./labelling.js";
import type { Right } from "./rights.js";

/** A person's `db_permissions`, with templates expanded. */
export type ObjectRules = Provisioning["permissions"];

/** What the rules come to for one object that some rule allows or denies. */
export interface ObjectDecision {
  readonly object: CatalogObject;
  readonly rights: readonly Right[];
  readonly allowances: readonly Match[];
  readonly denials: readonly Denial[];
}

/** One permission that one rule names on one object or column. */
type Match = Denial;

export function decideObjects(
  catalog: Catalog,
  imported: readonly ImportedObject[],
  rules: ObjectRules,
): ObjectDecision[] {
  const allowed = groupBy(matches(imported, rules.allow), (match) => match.object);
  const denied = carryDenials(catalog, matches(imported, rules.deny));
  return catalog.objects
    .filter((object) => allowed.has(object) || denied.has(object))
    .map((object) => {
      const allowances = allowed.get(object) ?? [];
      const denials = denied.get(object) ?? [];
      return { object, allowances, denials, rights: subtract(object, allowances, denials) };
    });
}

function matches(imported: readonly ImportedObject[], rules: readonly ObjectRule[]): Match[] {
  const selectors = rules.map((rule) => ({ rule, fits: compileLabelSelector(rule.match) }));
  const found: Match[] = [];
  for (const origin of imported) {
    const { object, column, labels } = origin;
    for (const { rule, fits } of selectors) {
      if (!fits(labels)) continue;
      for (const permission of column ? COLUMN_PERMISSIONS : permissionsOf(object)) {
        if (rule.permissions.includes(permission) || rule.permissions.includes("*")) {
          found.push({ object, column, permission, rule, origin });
        }
      }
    }
  }
  return found;
}

function permissionsOf(object: CatalogObject): readonly string[] {
  return object.kind === "procedure" ? ["EXECUTE"] : TABLE_PERMISSIONS;
}

function subtract(
  object: CatalogObject,
  allowances: readonly Match[],
  denials: readonly Denial[],
): Right[] {
  if (denials.length === 0 && allowances.every((each) => !each.column)) {
    return permissionsOf(object)
      .filter((permission) => allowances.some((each) => each.permission === permission))
      .map((permission) => ({ permission }));
  }
  const columns = object.kind === "procedure" ? [] : object.columns;
  const closed = new Set(denials.filter((each) => !each.column).map((each) => each.permission));
  const isNarrowed = denials.some(
    ({ column, permission }) =>
      column &&
      !denials.some((each) => each.permission === permission && !each.column && !each.throughRule),
  );
  return permissionsOf(object).flatMap((permission): Right[] => {
    const allowed = allowances.filter((each) => each.permission === permission);
    const denied = denials.filter((each) => each.permission === permission);
    if (allowed.length === 0 || closed.has(permission)) return [];
    // A trigger sees whole rows, and can rewrite them.
    if (permission === "TRIGGER" && isNarrowed) return [];

    const wholly = allowed.some((each) => !each.column);
    if (wholly && denied.length === 0) return [{ permission }];
    return columns
      .filter((column) => wholly || allowed.some((each) => each.column === column))
      .filter((column) => !denied.some((each) => each.column === column))
      .map((column) => ({ permission, column: column.name }));
  });
}
