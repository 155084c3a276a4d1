// What is only held back: it needs no new role and no approval to come into force.
import { perObject } from "../common/cached.js";
import type { AccessRequest, Kind, User } from "../resources/kinds.js";
import { timeOf } from "../resources/lifetime.js";
import { viewOf, type ResourceView } from "../resources/view.js";
import { capacitiesOf, type Capacity } from "./capacities.js";

const unlocked = perObject((user: User): User =>
  user.spec.status?.is_locked ? { ...user, spec: { ...user.spec, status: undefined } } : user,
);
const started = perObject((request: AccessRequest): AccessRequest =>
  timeOf(request.spec.assume_start_time, 0) > Date.now()
    ? { ...request, spec: { ...request.spec, assume_start_time: undefined } }
    : request,
);

/** The resources once every lock has gone and every approved request has started. */
export const asLater = perObject((view: ResourceView): ResourceView => {
  const lifted = viewOf([
    ...view.list("user").map(unlocked),
    ...view.list("access_request").map(started),
  ]);
  const source = (kind: Kind): ResourceView =>
    ["user", "access_request", "lock"].includes(kind) ? lifted : view;
  return {
    get: (kind, name) => source(kind).get(kind, name),
    list: (kind) => source(kind).list(kind),
    setting: (kind) => view.setting(kind),
  };
});

/** The capacities that a person will have then, and has not now. `view` must be a snapshot. */
export function laterCapacitiesOf(
  view: ResourceView,
  user: string,
  now: readonly Capacity[],
): Capacity[] {
  const held = new Set(now.map(({ grounds }) => JSON.stringify(grounds)));
  return capacitiesOf(asLater(view), user).filter(
    ({ grounds }) => !held.has(JSON.stringify(grounds)),
  );
}
