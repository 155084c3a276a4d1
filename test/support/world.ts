import { accessChanges, comparePeople } from "../../src/policy/impact.js";
import { PosternError } from "../../src/common/errors.js";
import { freshIdentity } from "../../src/policy/access.js";
import { authorize } from "../../src/policy/authorize.js";
import type { Identity } from "../../src/policy/identity.js";
import { resolveAccess } from "../../src/policy/resolve.js";
import { checkResource } from "../../src/resources/parse.js";
import { builtInResources } from "../../src/resources/presets.js";
import { viewOf } from "../../src/resources/view.js";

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

/** A preview's rows, but for those on objects. */
export const changesBetween = (before, after) =>
  [...comparePeople(before, after)].flatMap(accessChanges(before, after));
