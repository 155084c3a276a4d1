import pg from "pg";
import { keyOf, type Securable } from "./catalog.js";

/** One permission on an object, or on one of its columns. */
export interface Right {
  readonly permission: string;
  readonly column?: string;
}

export type Target = Pick<Securable, "type" | "oid" | "sqlName">;

export interface Holding {
  readonly target: Target;
  readonly rights: readonly Right[];
}

/** What it takes to turn the rights that a role holds on one object into those that it should. */
export interface Change extends Holding {
  /** It holds too much: all is revoked, and `rights` granted afresh. */
  readonly revokes: boolean;
}

/** Changes that take something away come first. */
export function changesBetween(held: readonly Holding[], wanted: readonly Holding[]): Change[] {
  const byKey = (holdings: readonly Holding[]): Map<string, Holding> =>
    new Map(holdings.map((holding) => [keyOf(holding.target), holding]));
  const [has, needs] = [byKey(held), byKey(wanted)];

  const changes: Change[] = [];
  for (const [key, { target }] of new Map([...has, ...needs])) {
    const rights = needs.get(key)?.rights ?? [];
    const present = new Set(has.get(key)?.rights.map(rightSql));
    const missing = rights.filter((right) => !present.delete(rightSql(right)));
    // Revoking a permission on a table also revokes it on the columns, so no finer diff is safe.
    if (present.size > 0) changes.push({ target, revokes: true, rights });
    else if (missing.length > 0) changes.push({ target, revokes: false, rights: missing });
  }
  return changes.sort(
    (a, b) => Number(b.revokes) - Number(a.revokes) || a.target.oid - b.target.oid,
  );
}

/** `SELECT ("id"), DELETE`: rights as GRANT takes them. */
export function rightsSql(rights: readonly Right[]): string {
  return rights.map(rightSql).join(", ");
}

function rightSql({ permission, column }: Right): string {
  return column === undefined ? permission : `${permission} (${pg.escapeIdentifier(column)})`;
}
