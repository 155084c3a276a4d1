// Every route here takes `dbName` in its query. Without it, the answer covers each database on the
// server that the admin user can connect to.

export type ObjectKind = "table" | "view" | "procedure" | "column";

export interface ObjectName {
  readonly dbName: string;
  readonly kind: ObjectKind;
  readonly schema: string;
  /** For a column, the name of its table; for a procedure, with its argument types. */
  readonly name: string;
  readonly column?: string;
}

export interface Warning {
  readonly message: string;
  /** The SQL or the pg_hba.conf line that mends it. */
  readonly fix?: string;
}

/** GET /v1/databases/:name/objects */
export interface ObjectsResponse {
  readonly fetched: number;
  readonly objects: readonly (ObjectName & {
    readonly labels: readonly { key: string; value: string; rule: string }[];
  })[];
  readonly warnings: readonly Warning[];
}

export interface ObjectPermissions extends ObjectName {
  readonly permissions: readonly string[];
  /** Allowed by some entry, and then denied or not grantable. */
  readonly withheld: readonly string[];
  readonly reasons: readonly string[];
}

/** GET /v1/databases/:name/permissions?user=U */
export interface PermissionsResponse {
  readonly user: string;
  readonly account: string;
  readonly mode: "keep" | "best_effort_drop";
  readonly dbRoles: readonly string[];
  readonly objects: readonly ObjectPermissions[];
  readonly warnings: readonly Warning[];
}

/** One way in which one person reaches one object. */
export interface Holder {
  readonly user: string;
  /** The database account that the person connects as. */
  readonly dbUser: string;
  readonly through: "db_permissions" | "db_roles" | "db_users" | "public";
  /** With `db_roles`: the database role that holds the permissions. */
  readonly dbRole?: string;
  /** `columns` is there when the permission holds for only those columns. */
  readonly permissions: readonly { permission: string; columns?: readonly string[] }[];
}

/**
 * GET /v1/databases/:name/access: who gets which permission on which table, view or procedure.
 * Query: `table` (NAME or SCHEMA.NAME, exact), `search` (part of SCHEMA.NAME), `offset`, and
 * `limit` (100, at most 1000).
 */
export interface AccessTableResponse {
  /** The databases that `dbName` can name. */
  readonly dbNames: readonly string[];
  /** How many objects match, on all pages. */
  readonly total: number;
  readonly objects: readonly (ObjectName & { readonly holders: readonly Holder[] })[];
  readonly warnings: readonly Warning[];
}

export interface Finding extends Warning {
  readonly check: "network" | "tls" | "login" | "rights" | "bypass";
  readonly status: "ok" | "warning" | "failed" | "skipped";
}

/** GET /v1/databases/:name/check */
export interface CheckResponse {
  /** False if any finding failed. */
  readonly ok: boolean;
  readonly findings: readonly Finding[];
}
