import { Type, type Static } from "@sinclair/typebox";
import { GroundFields } from "./holding.js";
import { Fields, Name, OneOf, type Routes } from "./schema.js";

const Words = Type.Array(Type.String());

const dbName = Type.Optional(
  Type.String({
    minLength: 1,
    maxLength: 63,
    description: "Without it, each database on the server that the admin user can connect to",
  }),
);

const objectName = {
  db_name: Type.String(),
  kind: OneOf(["table", "view", "procedure", "column"]),
  schema: Type.String(),
  name: Type.String({ description: "For a column, its table; for a procedure, with arguments" }),
  column: Type.Optional(Type.String()),
};

const warning = {
  message: Type.String(),
  fix: Type.Optional(Type.String({ description: "The SQL or pg_hba.conf line that mends it" })),
};
const Warnings = Type.Array(Fields(warning));
export type Warning = Static<typeof Warnings>[number];

const Permission = Fields({
  permission: Type.String(),
  columns: Type.Optional(Type.Array(Type.String(), { description: "Set if only for these" })),
});
export type Permission = Static<typeof Permission>;

const DatabaseQuery = Fields({ db_name: dbName });

const ObjectsResponse = Fields({
  fetched: Type.Integer(),
  objects: Type.Array(
    Fields({
      ...objectName,
      labels: Type.Array(Fields({ key: Type.String(), value: Type.String(), rule: Type.String() })),
    }),
  ),
  warnings: Warnings,
});
export type ObjectsResponse = Static<typeof ObjectsResponse>;

/** One way in which one account reaches one object. */
const Way = Fields({
  db_user: Type.String({ description: "The account that the person connects as" }),
  through: OneOf(["db_permissions", "db_roles", "db_users", "public", "account", "marker_role"]),
  db_role: Type.Optional(Type.String()),
  permissions: Type.Array(Permission),
});
export type Way = Static<typeof Way>;

const Holder = Fields({ user: Type.String(), ...Way.properties, ...GroundFields });
export type Holder = Static<typeof Holder>;

const PermissionsResponse = Fields({
  user: Type.String(),
  account: Type.String(),
  mode: OneOf(["keep", "best_effort_drop"]),
  db_roles: Words,
  ...GroundFields,
  objects: Type.Array(
    Fields({
      ...objectName,
      permissions: Type.Array(Permission),
      withheld: Type.Array(Permission),
      reasons: Words,
      native: Type.Optional(Type.Array(Way, { description: "What PostgreSQL gives by itself" })),
      ...GroundFields,
    }),
  ),
  warnings: Warnings,
});
export type PermissionsResponse = Static<typeof PermissionsResponse>;

const AccessTableQuery = Fields({
  db_name: dbName,
  table: Type.Optional(Type.String({ maxLength: 255, description: "NAME or SCHEMA.NAME, exact" })),
  search: Type.Optional(Type.String({ maxLength: 255, description: "Part of SCHEMA.NAME" })),
  offset: Type.Optional(Type.Integer({ minimum: 0 })),
  limit: Type.Optional(Type.Integer({ minimum: 1, maximum: 1000, description: "100 by default" })),
});
export type AccessTableQuery = Static<typeof AccessTableQuery>;
const AccessTableResponse = Fields({
  db_names: Type.Array(Type.String(), { description: "What db_name can be" }),
  total: Type.Integer({ description: "Matching objects, on all pages" }),
  objects: Type.Array(Fields({ ...objectName, holders: Type.Array(Holder) })),
  warnings: Warnings,
});
export type AccessTableResponse = Static<typeof AccessTableResponse>;

const CheckResponse = Fields({
  ok: Type.Boolean({ description: "False if any finding failed" }),
  findings: Type.Array(
    Fields({
      check: OneOf(["network", "tls", "login", "rights", "bypass"]),
      status: OneOf(["ok", "warning", "failed", "skipped"]),
      ...warning,
    }),
  ),
});
export type CheckResponse = Static<typeof CheckResponse>;

export const PROVISION_ROUTES = {
  "GET /v1/databases/:name/objects": {
    summary: "List a database's imported objects, with their labels",
    query: DatabaseQuery,
    response: ObjectsResponse,
  },
  "GET /v1/databases/:name/permissions": {
    summary: "Show what a person would be granted, and why",
    query: Fields({ db_name: dbName, user: Name }),
    response: PermissionsResponse,
  },
  "GET /v1/databases/:name/access": {
    summary: "Show who gets which permission on which object",
    query: AccessTableQuery,
    response: AccessTableResponse,
  },
  "GET /v1/databases/:name/check": {
    summary: "Test a database's network, TLS, login and admin rights",
    query: DatabaseQuery,
    response: CheckResponse,
  },
} as const satisfies Routes;
