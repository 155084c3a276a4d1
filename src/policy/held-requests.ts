// Which approved requests give their roles at this moment.
import { accountStart } from "../resources/kinds/user.js";
import type { AccessRequest, User } from "../resources/kinds.js";
import { createdAt, timeOf } from "../resources/lifetime.js";
import type { ResourceView } from "../resources/view.js";
import type { Access } from "./access.js";
import { mayRequest } from "./requests.js";

/** A user's own roles, and some more. */
export type AccessWith = (extraRoles: readonly string[]) => Access;

export function isRequestOf(user: User, request: AccessRequest): boolean {
  return request.spec.user === user.metadata.name && createdAt(request) >= accountStart(user);
}

/**
 * A role of the request that its user could not ask for now. The right to ask may come from their
 * own roles or from an earlier request, and the access lasts no longer than that right.
 */
export function lapsedRole(
  view: ResourceView,
  user: User,
  request: AccessRequest,
  accessWith: AccessWith,
): string | undefined {
  if (firstLapsed(request, [], accessWith) === undefined) return undefined;
  return firstLapsed(request, rolesByRequest(view, user, accessWith, request), accessWith);
}

/** The roles that a user could take up now; with `before`, through earlier requests alone. */
export function rolesByRequest(
  view: ResourceView,
  user: User,
  accessWith: AccessWith,
  before?: AccessRequest,
): string[] {
  const madeAt = ({ spec }: AccessRequest): number => Date.parse(spec.created);
  const requests = view
    .list("access_request")
    .filter((each) => isRequestOf(user, each) && isRunning(each) && !isLocked(view, each))
    .filter((each) => before === undefined || madeAt(each) < madeAt(before))
    .sort((a, b) => madeAt(a) - madeAt(b));
  const roles: string[] = [];
  for (const request of requests) {
    if (firstLapsed(request, roles, accessWith) === undefined) roles.push(...request.spec.roles);
  }
  return roles;
}

function firstLapsed(
  { spec }: AccessRequest,
  earlierRoles: readonly string[],
  accessWith: AccessWith,
): string | undefined {
  const [own, widened] = [accessWith([]), accessWith(earlierRoles)];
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
