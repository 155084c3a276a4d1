import pg from "pg";

/** A table as a statement names it. */
export interface TableName {
  readonly schema?: string;
  readonly name: string;
}

// The comment tells whoever reads the audit log that the person did not write these.
const MARK = "/* postern shell: completion */";
const RELATIONS = `pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace`;
const LIMIT = "ORDER BY 1 LIMIT 1000";

// None of these queries can fail for lack of rights, which would abort an open transaction.

/** The tables that the person can use and, if no schema is given, the schemas. */
export function tablesQuery(schema: string | undefined, start: string): string {
  const tables = `SELECT pg_catalog.quote_ident(c.relname) FROM ${RELATIONS}
WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND ${startsWith("c.relname", start)}
AND ${inSchema(schema)} AND (n.nspname <> 'pg_catalog' OR ${schema !== undefined || start.startsWith("pg_") ? "true" : "false"})
AND pg_catalog.has_any_column_privilege(c.oid, 'SELECT, INSERT, UPDATE')`;
  const schemas = `UNION SELECT pg_catalog.quote_ident(nspname) || '.' FROM pg_catalog.pg_namespace
WHERE ${startsWith("nspname", start)} AND pg_catalog.has_schema_privilege(oid, 'USAGE')
${start === "" ? "AND nspname !~ '^(pg_|information_schema$)'" : ""}`;
  return [MARK, tables, schema === undefined ? schemas : "", LIMIT].join(" ");
}

export function columnsQuery(tables: readonly TableName[], start: string): string {
  const named = tables.map(
    ({ schema, name }) => `c.relname = ${pg.escapeLiteral(name)} AND ${inSchema(schema)}`,
  );
  return `${MARK} SELECT DISTINCT pg_catalog.quote_ident(a.attname) FROM ${RELATIONS}
JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
WHERE (${named.join(" OR ")}) AND ${startsWith("a.attname", start)}
AND pg_catalog.has_column_privilege(c.oid, a.attnum, 'SELECT, INSERT, UPDATE') ${LIMIT}`;
}

function inSchema(schema: string | undefined): string {
  return schema === undefined
    ? "pg_catalog.pg_table_is_visible(c.oid)"
    : `n.nspname = ${pg.escapeLiteral(schema)}`;
}

function startsWith(column: string, start: string): string {
  return `pg_catalog.starts_with(${column}, ${pg.escapeLiteral(start)})`;
}
