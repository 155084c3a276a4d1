// All that the restatement knows. Nothing in this folder imports from the product.

export const DATABASES = ["firm", "payroll"];
export const SCHEMAS = ["one", "two"];
export const PEOPLE = ["ann", "bob", "cy"];
export const SHARED_ACCOUNTS = ["app", "viewer"];
export const DB_ROLES = ["reader", "writer", "keeper"];
export const ADMIN = "admin";
export const MARKER = "postern-auto-user";
/** Memberships that the DBA has granted. */
export const MEMBER_OF = { writer: ["reader"], viewer: ["reader"] };

export const ON_COLUMNS = ["SELECT", "INSERT", "UPDATE", "REFERENCES"];
export const ON_TABLES = [...ON_COLUMNS, "DELETE", "TRUNCATE", "TRIGGER"];

/** A table, view or routine. Its name is unique in its database. */
export interface Thing {
  db: string;
  schema: string;
  name: string;
  shape: "table" | "partitioned" | "partition" | "child" | "view" | "function" | "procedure";
  /** In the world, also the inherited ones, `id` and `made`. */
  columns?: string[];
  /** The parent, or what a view reads. */
  base?: string;
  /** What fills the column `id`. */
  key?: "serial" | "identity" | "domain";
  /** The column from which `made` is generated. */
  generatedFrom?: string;
  /** The column in a view's WHERE. */
  filter?: string;
  /** A view's DO INSTEAD rule, which writes its own first column to the target's, and returns some. */
  rule?: { event: "INSERT" | "UPDATE" | "DELETE"; target: string; returns?: string[] };
  rowSecurity?: boolean;
  /** `keeper` or a person's account. Otherwise a role that nobody is lent. */
  owner?: string;
}

/** A grant that postern did not make. With `schema`, it is USAGE. */
export interface Grant {
  db: string;
  to: string;
  schema?: string;
  on?: string;
  permission?: string;
  column?: string;
  /** It went to an account while its person was connected. */
  passing?: boolean;
}

/** Whose certificate it is, which requests it takes up, and whom it impersonates. */
export interface Login {
  user: string;
  requests?: string[];
  as?: { user: string; roles: string[] };
}

export interface Attempt {
  login: Login;
  account: string;
  db: string;
  server: number;
}

export interface Entry {
  match: Record<string, string>;
  permissions: string[];
}

/** What a connection is given. Without `mode`, the account is a shared one. */
export interface Terms {
  account: string;
  db: string;
  mode?: "keep" | "best_effort_drop";
  dbRoles: string[];
  allow: Entry[];
  deny: Entry[];
}

export interface Request {
  user: string;
  roles: string[];
  state: "pending" | "approved" | "over";
}

export class World {
  /** Each resource's spec by kind and name, as it is sent. A `db` has only its labels here. */
  specs = { role: {}, user: {}, db_object_import_rule: {}, db: { main: { env: "test" } } };
  things: Thing[] = [];
  grants: Grant[] = [];
  requests: Record<string, Request> = {};
  locks: Record<string, { user?: string; role?: string; access_request?: string }> = {};
  /** The people of today for whom PostgreSQL has an account. */
  accounts: string[] = [];

  thing(db: string, name?: string): Thing | undefined {
    return this.things.find((each) => each.db === db && each.name === name);
  }

  get people(): string[] {
    return Object.keys(this.specs.user);
  }

  copy(): World {
    return Object.assign(new World(), structuredClone({ ...this }));
  }
}

export const isRoutine = (thing: Thing) => ["function", "procedure"].includes(thing.shape);
export const isTable = (thing: Thing) => !isRoutine(thing) && thing.shape !== "view";
/** The columns that hold marked text and can be written. */
export const plainColumns = (thing: Thing) =>
  thing.columns.filter((column) => column !== "id" && column !== "made");

export const unique = <T>(items: Iterable<T>) => [...new Set(items)];
export const without = <T>(items: T[], others: T[]) => {
  const excluded = new Set(others);
  return unique(items).filter((item) => !excluded.has(item));
};
