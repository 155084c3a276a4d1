// Which approved requests give their roles at this moment.
import { perObject } from "../common/cached.js";
import { groupBy } from "../common/group-by.js";
import { isAbout } from "../resources/accounts.js";
import type { AccessRequest, User } from "../resources/kinds.js";
import { createdAt, timeOf } from "../resources/lifetime.js";
import type { ResourceView } from "../resources/view.js";
import { standingAccess } from "./access.js";
import { mayRequest } from "./requests.js";

export function isRequestOf(user: User, request: AccessRequest): boolean {
  const { user: name, user_id: id } = request.spec;
  return name === user.metadata.name && isAbout(user, { id, time: createdAt(request) });
}

/**
 * A role of the request that its user could not ask for now; the request then gives nothing. The
 * right to ask may come from their own roles or from an earlier request.
 */
export function lapsedRoleOf(view: ResourceView, request: AccessRequest): string | undefined {
  const user = view.get("user", request.spec.user);
  if (user === undefined || firstLapsed(view, user, request, []) === undefined) return undefined;
  return firstLapsed(view, user, request, rolesByRequest(view, user, request));
}

/** A user's approved requests that have started and are neither over nor locked, oldest first. */
export function runningRequests(view: ResourceView, user: User): AccessRequest[] {
  return (byUser(view.list("access_request")).get(user.metadata.name) ?? [])
    .filter((each) => isRequestOf(user, each) && isRunning(each) && !isLocked(view, each))
    .sort((a, b) => madeAt(a) - madeAt(b));
}

const byUser = perObject((all: readonly AccessRequest[]) => groupBy(all, ({ spec }) => spec.user));

function madeAt({ spec }: AccessRequest): number {
  return Date.parse(spec.created);
}

/** The roles that a user could take up now; with `before`, through earlier requests alone. */
export function rolesByRequest(view: ResourceView, user: User, before?: AccessRequest): string[] {
  const requests = runningRequests(view, user).filter(
    (each) => before === undefined || madeAt(each) < madeAt(before),
  );
  const roles: string[] = [];
  for (const request of requests) {
    if (firstLapsed(view, user, request, roles) === undefined) roles.push(...request.spec.roles);
  }
  return roles;
}

function firstLapsed(
  view: ResourceView,
  user: User,
  { spec }: AccessRequest,
  earlierRoles: readonly string[],
): string | undefined {
  const [own, widened] = [standingAccess(view, user), standingAccess(view, user, earlierRoles)];
  return spec.roles.find((role) => !mayRequest(own, role) && !mayRequest(widened, role));
}

function isRunning({ spec }: AccessRequest): boolean {
  const now = Date.now();
  return (
    spec.state === "APPROVED" &&
    timeOf(spec.assume_start_time, 0) <= now &&
    now < Date.parse(spec.expires)
  );
}

function isLocked(view: ResourceView, { metadata, spec }: AccessRequest): boolean {
  return view
    .list("lock")
    .some(
      ({ spec: { target } }) =>
        target.access_request === metadata.name || spec.roles.includes(target.role ?? ""),
    );
}
