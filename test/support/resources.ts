import { parseResourceFiles } from "../../src/resources/parse.js";

export const ANYTHING = { db_labels: { "*": "*" }, db_users: ["*"], db_names: ["*"] };

export const role = (name: string, spec: object = {}, metadata = {}) => ({
  kind: "role",
  version: "v7",
  metadata: { name, ...metadata },
  spec,
});

export const user = (name: string, roles: string[] = [], traits?: object, metadata = {}) => ({
  kind: "user",
  version: "v2",
  metadata: { name, ...metadata },
  spec: { roles, ...(traits && { traits }) },
});

/** Without a `uri`, at a port where nothing listens. */
export const db = (name: string, labels = {}, spec = {}, metadata = {}) => ({
  kind: "db",
  version: "v3",
  metadata: { name, labels, ...metadata },
  spec: { protocol: "postgres", uri: "127.0.0.1:1", ...spec },
});

export const lock = (name: string, target: object, spec = {}) => ({
  kind: "lock",
  version: "v2",
  metadata: { name },
  spec: { target, ...spec },
});

export function importRule(name: string, mappings: object[], priority = 10) {
  const spec = { priority, database_labels: [{ name: "*", values: ["*"] }], mappings };
  return { kind: "db_object_import_rule", version: "v1", metadata: { name }, spec };
}

/** An entry of `db_permissions`. */
export const allow = (match: object, ...permissions: string[]) => ({ match, permissions });
export const deny = allow;

export interface Rights {
  mode?: "keep" | "best_effort_drop";
  dbRoles?: string[];
  allow?: object[];
  deny?: object[];
}

/** The spec of a role that gives its holders accounts of their own. */
export function ownAccount({ mode = "keep", dbRoles, allow, deny }: Rights = {}) {
  return {
    options: { create_db_user_mode: mode },
    allow: { db_labels: { "*": "*" }, db_names: ["*"], db_roles: dbRoles, db_permissions: allow },
    deny: { db_permissions: deny },
  };
}

export const inSeconds = (seconds: number) => new Date(Date.now() + seconds * 1000).toISOString();

export const parseResources = (bytes: Uint8Array, name: string) =>
  parseResourceFiles([{ name, bytes }]).map(({ resource }) => resource);
