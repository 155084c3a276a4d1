export const TABLE_PERMISSIONS: readonly string[] = [
  "SELECT",
  "INSERT",
  "UPDATE",
  "DELETE",
  "TRUNCATE",
  "REFERENCES",
  "TRIGGER",
];
export const COLUMN_PERMISSIONS: readonly string[] = ["SELECT", "INSERT", "UPDATE", "REFERENCES"];

/** The column number that stands for a whole table, as it does in PostgreSQL. */
export const WHOLE = 0;

/** Something that GRANT can name. */
export interface Securable {
  readonly type: "TABLE" | "SEQUENCE" | "ROUTINE" | "SCHEMA" | "DATABASE";
  readonly oid: number;
  /** Quoted and qualified. */
  readonly sqlName: string;
  /** The permissions that the admin user can pass on. */
  readonly grantable: readonly string[];
}

/** A schema or the database: a grant inside it is of no use without USAGE or CONNECT on it. */
export interface Container extends Securable {
  readonly name: string;
  readonly openToPublic: boolean;
  readonly openToAdmin: boolean;
}

export interface Column {
  readonly number: number;
  readonly name: string;
  /** For a generated column, the columns that it is computed from. */
  readonly generatedFrom: readonly number[];
  /** The same, as PostgreSQL 14 records it. */
  readonly generatedFromOn14: readonly number[];
}

/** What `CREATE RULE` makes. */
export interface RewriteRule {
  readonly name: string;
  readonly relation: number;
  /** The INSERT, UPDATE or DELETE that sets it off. */
  readonly permission: string;
  /** Both as PostgreSQL stores them. */
  readonly conditionTree: string;
  readonly actionTree: string;
  /** The sequences that it names itself. */
  readonly sequences: readonly Sequence[];
}

export interface Relation extends Securable {
  readonly kind: "table" | "view";
  readonly schema: Container;
  readonly name: string;
  /** Empty unless the catalog was read with columns. */
  readonly columns: readonly Column[];
  /** The tables that it is a partition or child of. */
  readonly parents: readonly number[];
  /** The relations that a view reads. */
  readonly sources: readonly number[];
  /** A view's query, as PostgreSQL stores it. Read with the columns. */
  readonly queryTree?: string;
  /** Those that are not disabled. */
  readonly rules: readonly RewriteRule[];
  readonly defaults: readonly SequenceDefault[];
}

/** A sequence that a column's default, or else its domain's, draws from. */
export interface SequenceDefault {
  readonly column: Pick<Column, "number" | "name">;
  readonly sequence: Sequence;
}

export interface Sequence extends Securable {
  readonly schema: Container;
}

export interface Routine extends Securable {
  readonly kind: "procedure";
  readonly schema: Container;
  readonly name: string;
  readonly argumentTypes: string;
}

export type CatalogObject = Relation | Routine;

/** One database at one moment, without its system schemas. */
export interface Catalog {
  readonly database: Container;
  readonly objects: readonly CatalogObject[];
  readonly relations: ReadonlyMap<number, Relation>;
}

/** Object ids are unique only within one system catalog. */
export function keyOf({ type, oid }: Pick<Securable, "type" | "oid">): string {
  return `${type} ${oid}`;
}

export function localName(object: CatalogObject): string {
  return object.kind === "procedure" ? `${object.name}(${object.argumentTypes})` : object.name;
}

/** `schema.table` or `schema.table.column`, for people to read. */
export function displayName(object: CatalogObject, column?: Column): string {
  return `${object.schema.name}.${localName(object)}${column ? `.${column.name}` : ""}`;
}
