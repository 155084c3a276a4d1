import { PosternError } from "../../src/common/errors.js";
import { freshIdentity } from "../../src/policy/access.js";
import { authorize } from "../../src/policy/authorize.js";
import type { Identity } from "../../src/policy/identity.js";
import { resolveAccess } from "../../src/policy/resolve.js";
import { checkResource } from "../../src/resources/parse.js";
import { builtInResources } from "../../src/resources/presets.js";
import { viewOf } from "../../src/resources/view.js";

export const ANYTHING = { db_labels: { "*": "*" }, db_users: ["*"], db_names: ["*"] };

export const role = (name: string, spec: object, metadata = {}) => ({
  kind: "role",
  version: "v7",
  metadata: { name, ...metadata },
  spec,
});

export const user = (name: string, roles: string[], traits = {}, metadata = {}) => ({
  kind: "user",
  version: "v2",
  metadata: { name, ...metadata },
  spec: { roles, traits },
});

export const db = (name: string, labels = {}, spec = {}) => ({
  kind: "db",
  version: "v3",
  metadata: { name, labels },
  spec: { protocol: "postgres", uri: "localhost:5432", ...spec },
});

export const lock = (name: string, target: object, spec = {}) => ({
  kind: "lock",
  version: "v2",
  metadata: { name },
  spec: { target, ...spec },
});

export const inSeconds = (seconds: number) => new Date(Date.now() + seconds * 1000).toISOString();

/** The PosternError that an action must throw. */
export function refusalOf(action: () => unknown): PosternError {
  try {
    action();
  } catch (error) {
    if (error instanceof PosternError) return error;
    throw error;
  }
  throw new Error("it was not refused");
}

/** Some resources beside the built-in ones, and ways to ask about them. */
export function world(...resources: object[]) {
  const view = viewOf([...builtInResources(), ...resources.map((each) => checkResource(each))]);
  const access = (name: string, identity: Partial<Identity> = {}, ip?: string) =>
    resolveAccess(view, { ...freshIdentity(name), ...identity }, ip);
  const grant = (name: string, service: string, dbUser = "viewer", dbName = "main", more = {}) =>
    authorize(view, access(name), { service, dbUser, dbName, replication: false, ...more });
  const allows = (...question: Parameters<typeof grant>) => {
    try {
      return Boolean(grant(...question));
    } catch (error) {
      if (error instanceof PosternError) return false;
      throw error;
    }
  };
  return { view, access, grant, allows };
}
