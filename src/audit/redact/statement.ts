import { STANDARD, type Dialect } from "../../sql/tokens.js";
import { standAloneSecrets } from "./connection-string.js";
import { Excerpt } from "./excerpt.js";
import { inDoubt, MAY_HOLD_SECRET, replaceSecrets, type Secret } from "./secrets.js";
import { findSecrets } from "./sql.js";

/** A statement's parameters, as text. */
export type Values = readonly (string | null)[];

export interface Redacted {
  readonly sql: string;
  readonly parameters: Values;
  /** Each way in which an error could spell what was taken out. */
  readonly forms: readonly string[];
}

/** One statement must not hold up every session. What lies past this is recorded as it is. */
const MAX_TOKENS = 2_000_000;

/** Spares the scan to the common prepared statement that only names a column `password`. */
const NEEDS_SCAN = /'|\$\D|dblink|\b(?:create|alter)\b/i;

/** Replaces each secret by a mark with its length, and leaves all else as it is. */
export function redactSql(sql: string, dialect: Dialect = STANDARD): string {
  return redactStatement(sql, [], dialect)?.sql ?? sql;
}

/** The same for a statement with its parameters. Nothing, and quickly, if it has no secret. */
export function redactStatement(
  sql: string,
  parameters: Values,
  dialect: Dialect,
): Redacted | undefined {
  const scans = MAY_HOLD_SECRET.test(sql) && NEEDS_SCAN.test(sql);
  if (!scans && !parameters.some(mayHoldSecret)) return undefined;

  const bound = new BoundValues(sql, parameters);
  const budget = { left: MAX_TOKENS };
  const found = scans ? findSecrets({ sql, dialect, budget, parameter: bound.take }) : [];
  const inSql = found.filter(({ start }) => start < sql.length);
  const inValues = bound.secretsByValue(found.filter(({ start }) => start >= sql.length));
  const all = [...inSql, ...inValues.flat()];
  if (all.length === 0) return undefined;
  return {
    sql: replaceSecrets(sql, inSql),
    parameters: parameters.map((value, index) =>
      value === null ? null : replaceSecrets(value, inValues[index] ?? []),
    ),
    forms: all.flatMap(({ forms }) => forms),
  };
}

function mayHoldSecret(value: string | null): value is string {
  return value !== null && value.length > 10 && MAY_HOLD_SECRET.test(value);
}

/** Gives each parameter a stretch of positions after the text, so that a secret's place names it. */
class BoundValues {
  private static readonly STRETCH = 2 ** 32;
  private readonly taken = new Set<number>();

  constructor(
    private readonly sql: string,
    private readonly values: Values,
  ) {}

  readonly take = (position: number): Excerpt | undefined => {
    const value = this.values[position - 1];
    if (typeof value !== "string" || this.taken.has(position)) return undefined;
    this.taken.add(position);
    const excerpt = new Excerpt();
    const start = position * BoundValues.STRETCH;
    excerpt.add(value, { start, end: start + value.length });
    return excerpt;
  };

  secretsByValue(found: readonly Secret[]): Secret[][] {
    const secrets = this.values.map((value) =>
      mayHoldSecret(value) ? standAloneSecrets(value) : [],
    );
    const reused = found.length === 0 ? new Set() : this.usedTwice();
    for (const secret of found) {
      const position = Math.floor(secret.start / BoundValues.STRETCH);
      const shift = position * BoundValues.STRETCH;
      const local = { ...secret, start: secret.start - shift, end: secret.end - shift };
      // Its other use could run it.
      const value = this.values[position - 1] ?? "";
      secrets[position - 1]?.push(reused.has(position) ? inDoubt(value, local) : local);
    }
    return secrets;
  }

  private usedTwice(): Set<number> {
    const [once, twice] = [new Set<number>(), new Set<number>()];
    for (const [, digits] of this.sql.matchAll(/\$(\d+)/g)) {
      const position = Number(digits);
      if (this.taken.has(position)) (once.has(position) ? twice : once).add(position);
    }
    return twice;
  }
}
