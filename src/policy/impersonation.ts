import { PosternError } from "../common/errors.js";
import { quote } from "../common/suggest.js";
import { compilePattern } from "../resources/expression/pattern.js";
import type { Role, User } from "../resources/kinds.js";
import type { ResourceView } from "../resources/view.js";
import { existingRoles, type Access } from "./access.js";
import { holds, type BoundConditions } from "./conditions.js";

/**
 * Throws unless the caller may get a certificate as `user` with `roles`, by default all of that
 * user's. With their own name as `user`, they take on other roles. Returns the roles, which go
 * into the identity so that it gains no allow that the user is given later.
 */
export function requireImpersonation(
  view: ResourceView,
  access: Access,
  user: string,
  roles?: readonly string[],
): string[] {
  const refusal = (cause: string, hint: string): PosternError =>
    new PosternError("access_denied", `access denied: ${cause}`, hint);
  const { identity } = access;
  const target = view.get("user", user);
  const wanted = [...(roles ?? target?.spec.roles ?? [])];
  if (identity.kind === "system") {
    if (target !== undefined) return wanted;
    throw new PosternError(
      "not_found",
      `user ${quote(user)} does not exist`,
      "Create it with: postern users add",
    );
  }
  if (identity.impersonator !== undefined) {
    throw refusal("an impersonated identity cannot impersonate", "Log in as yourself.");
  }

  const found = existingRoles(view, wanted);
  if (target && found.length === wanted.length && mayImpersonate(access, target, found)) {
    return wanted;
  }
  throw refusal(
    `user ${quote(user)} does not exist, or your roles do not let you impersonate that user with those roles`,
    "Ask an administrator for a role whose allow.impersonate names the user and each of the roles.",
  );
}

export function mayImpersonate(access: Access, target: User, roles: readonly Role[]): boolean {
  const user = target.metadata.name;
  const isSelf = user === access.identity.user;
  const names = roles.map(({ metadata }) => metadata.name);
  return (
    (isSelf || names.every((role) => target.spec.roles.includes(role))) &&
    !access.roles.some(
      ({ deny }) =>
        (!isSelf && matches(deny, "users", user)) ||
        names.some((role) => matches(deny, "roles", role)),
    ) &&
    access.roles.some(({ allow }) => allows(access, allow, isSelf ? undefined : target, roles))
  );
}

/** One and the same role must cover the user and all of the roles. */
function allows(
  access: Access,
  allow: BoundConditions,
  user: User | undefined,
  roles: readonly Role[],
): boolean {
  const { users = [], where } = allow.written.impersonate ?? {};
  // A rule that lists users is about them: it does not hand their roles to its holder.
  const coversUser =
    user === undefined
      ? users.length === 0 && roles.length > 0
      : matches(allow, "users", user.metadata.name);
  const whereHolds = (role: Role | undefined): boolean =>
    holds(
      where,
      "impersonate",
      { user: access.person, impersonateUser: user, impersonateRole: role },
      "allow",
    );
  if (!coversUser) return false;
  if (roles.length === 0) return whereHolds(undefined);
  return roles.every((role) => matches(allow, "roles", role.metadata.name) && whereHolds(role));
}

function matches(conditions: BoundConditions, field: "users" | "roles", name: string): boolean {
  const patterns = conditions.expand(conditions.written.impersonate?.[field], "impersonate");
  return patterns.some((pattern) => compilePattern(pattern)(name));
}
