import pg from "pg";
import { groupBy } from "../../common/group-by.js";
import { keyOf, type Securable } from "./catalog.js";

/** One permission on an object, or on one of its columns. */
export interface Right {
  readonly permission: string;
  readonly column?: string;
}

export type GrantTarget = Pick<Securable, "type" | "oid" | "sqlName">;

export interface Holding {
  readonly target: GrantTarget;
  readonly rights: readonly Right[];
}

/** What it takes to turn the rights that a role holds on one object into those that it should. */
export interface GrantChange extends Holding {
  /** Set if it holds too much: these are revoked, and then `rights` are granted. */
  readonly revokes?: string;
}

/** Changes that take something away come first. */
export function changesBetween(
  held: readonly Holding[],
  wanted: readonly Holding[],
): GrantChange[] {
  const unwanted = new Map(held.map((holding) => [keyOf(holding.target), holding]));
  const changes: GrantChange[] = [];
  for (const { target, rights } of wanted) {
    const key = keyOf(target);
    const has = unwanted.get(key)?.rights ?? [];
    unwanted.delete(key);
    const present = new Set(has.map(rightSql));
    const missing = rights.filter((right) => !present.delete(rightSql(right)));
    // Revoking a permission on a table also revokes it on the columns, so no finer diff is safe.
    if (present.size > 0) changes.push({ target, revokes: permissionsSql(has), rights });
    else if (missing.length > 0) changes.push({ target, rights: missing });
  }
  for (const { target, rights } of unwanted.values()) {
    changes.push({ target, revokes: permissionsSql(rights), rights: [] });
  }
  return changes.sort(
    (a, b) => Number(!a.revokes) - Number(!b.revokes) || a.target.oid - b.target.oid,
  );
}

/** Only takes away. What is held on a whole table and wanted on some columns goes altogether. */
export function revocationsBetween(
  held: readonly Holding[],
  wanted: readonly Holding[],
): GrantChange[] {
  const wantedOn = new Map(wanted.map(({ target, rights }) => [keyOf(target), rights]));
  return held.flatMap(({ target, rights }) => {
    const kept = new Set(wantedOn.get(keyOf(target))?.map(rightSql));
    const excess = rights.filter((each) => !kept.has(each.permission) && !kept.has(rightSql(each)));
    return excess.length === 0 ? [] : [{ target, revokes: rightsSql(excess), rights: [] }];
  });
}

/** `HEAD ON TABLE a, b TAIL`: one statement for all targets of a type that have the same head. */
export function statementsOn<Item extends Holding>(
  items: readonly Item[],
  head: (item: Item) => string,
  tail: string,
): string[] {
  return [...groupBy(items, (item) => `${head(item)} ON ${item.target.type}`)].map(
    ([start, group]) => `${start} ${group.map(({ target }) => target.sqlName).join(", ")} ${tail}`,
  );
}

/** `SELECT, DELETE`, without columns. REVOKE ALL fails for an admin user with only some grant options. */
export function permissionsSql(rights: readonly Right[]): string {
  return [...new Set(rights.map((right) => right.permission))].join(", ");
}

/** `SELECT ("id"), DELETE`: rights as GRANT takes them. */
export function rightsSql(rights: readonly Right[]): string {
  return rights.map(rightSql).join(", ");
}

function rightSql({ permission, column }: Right): string {
  return column === undefined ? permission : `${permission} (${pg.escapeIdentifier(column)})`;
}
