import type { AuditEvent, KeysOf } from "../audit/events/types.js";
import { changeResources } from "../audit/resource-changes.js";
import type { RequestSummary } from "../contract/requests.js";
import {
  findRequest,
  isOwnRequest,
  requestsVisibleTo,
  requireInPerson,
  requireRoomFor,
  resolved,
  reviewed,
  reviewRefusal,
  stateOf,
} from "../identity/access-requests.js";
import { newRequest } from "../identity/new-request.js";
import type { RequestNews } from "../identity/request-webhook.js";
import type { Access } from "../policy/access.js";
import { isRequestOf } from "../policy/held-requests.js";
import { requestableRoles } from "../policy/requests.js";
import { requireRule } from "../policy/rules.js";
import { idOf, type AccessRequest } from "../resources/kinds.js";
import type { ResourceView } from "../resources/view.js";
import type { Action, Changing, Needs } from "./action.js";
import { actorOf, type Caller } from "./caller.js";
import { confirmAdmin } from "./mfa/admin.js";
import { dateOf, lifetimeOf } from "./times.js";

type Requesting = "registry" | "outbox" | "announce";

export const listRequests: Action<"GET /v1/requests", "registry"> = ({ registry }, { access }) => ({
  requests: requestsVisibleTo(registry, access).map((request) =>
    summaryOf(registry, access, request),
  ),
  requestable_roles: requestableRoles(registry, access),
});

export const showRequest: Action<"GET /v1/requests/:id", "registry"> = (
  { registry },
  { access },
  { id },
) => summaryOf(registry, access, findRequest(registry, access, id));

export const createRequest: Action<"POST /v1/requests", Requesting> = (parts, caller, input) => {
  const wish = {
    ...input,
    duration: lifetimeOf(input.max_duration),
    start: dateOf(input.assume_start_time),
  };
  return save(parts, caller, () => {
    const request = newRequest(parts.registry, caller.access, wish);
    requireRoomFor(parts.registry, caller.access);
    const keys = keysOf(caller, request, request.spec.request_reason);
    return { request, news: "created", events: [{ event: "access_request.create", ...keys }] };
  });
};

export const reviewRequest: Action<"POST /v1/requests/:id/reviews", Changing | Requesting> = async (
  parts,
  caller,
  { id, ...review },
) => {
  requireInPerson(caller.access);
  const admin = await confirmAdmin(parts, caller);
  const { access } = admin;
  return save(parts, admin, () => {
    const request = reviewed(
      parts.registry,
      access,
      findRequest(parts.registry, access, id),
      review,
    );
    const { news, events } = decisionOn(admin, request, review.reason);
    const keys = {
      ...keysOf(admin, request, review.reason),
      reviewer: access.identity.user,
      proposed_state: review.state,
    };
    return { request, news, events: [{ event: "access_request.review", ...keys }, ...events] };
  });
};

export const resolveRequest: Action<
  "POST /v1/requests/:id/resolution",
  Changing | Requesting
> = async (parts, caller, { id, ...verdict }) => {
  const { access } = caller;
  requireRule(access, "access_request", "update");
  requireInPerson(access);
  const admin = await confirmAdmin(parts, caller);
  return save(parts, admin, () => {
    const request = resolved(access, findRequest(parts.registry, access, id), verdict);
    return { request, ...decisionOn(admin, request, verdict.reason) };
  });
};

export const withdrawRequest: Action<"DELETE /v1/requests/:id", Changing | Requesting> = async (
  parts,
  caller,
  { id },
) => {
  const { registry, outbox, announce } = parts;
  const { access } = caller;
  requireInPerson(access);
  const isOwn = isOwnRequest(registry, access, findRequest(registry, access, id));
  if (!isOwn) requireRule(access, "access_request", "delete");
  const actor = actorOf(isOwn ? caller : await confirmAdmin(parts, caller));
  await outbox.transact(async (transaction) => {
    await registry.hold(transaction);
    const request = findRequest(registry, access, id);
    const edit = { remove: [idOf(request)], replace: false };
    await changeResources(transaction, registry, actor, edit);
    if (["PENDING", "APPROVED"].includes(stateOf(request))) {
      transaction.afterCommit(() => announce("withdrawn", request));
    }
  });
};

interface Step {
  readonly request: AccessRequest;
  readonly news?: RequestNews;
  readonly events: AuditEvent[];
}

/** Steps take turns on all servers, so two reviews that arrive together both count. */
function save(
  { registry, outbox, announce }: Needs<Requesting>,
  caller: Caller,
  step: () => Step,
): Promise<RequestSummary> {
  return outbox.transact(async (transaction) => {
    await registry.hold(transaction);
    const { request, news, events } = step();
    const edit = { put: [request], replace: news !== "created" };
    await changeResources(transaction, registry, actorOf(caller), edit, () => events);
    if (news !== undefined) transaction.afterCommit(() => announce(news, request));
    return summaryOf(registry, caller.access, request);
  });
}

function decisionOn(
  caller: Caller,
  request: AccessRequest,
  reason?: string,
): Omit<Step, "request"> {
  const { state, overrides } = request.spec;
  if (state === "PENDING") return { events: [] };
  const keys = { ...keysOf(caller, request, reason), override: overrides && true };
  const event = { event: "access_request.update", ...keys } as const;
  return { news: state === "APPROVED" ? "approved" : "denied", events: [event] };
}

function keysOf(
  caller: Caller,
  { metadata: { name }, spec: { state, roles, expires } }: AccessRequest,
  reason: string | undefined,
): KeysOf<"access_request.create"> {
  const actor = actorOf(caller);
  const times = { expires, max_duration: expires };
  return { ...actor, id: name, name, state, roles, ...times, updated_by: actor.user, reason };
}

function summaryOf(view: ResourceView, access: Access, request: AccessRequest): RequestSummary {
  const { user, roles, created, expires, assume_start_time, resolve_reason, ...spec } =
    request.spec;
  // It ended with the person who made it, and is nothing to a later one of the name.
  const holder = view.get("user", user);
  const isOrphaned = holder !== undefined && !isRequestOf(holder, request);
  return {
    id: request.metadata.name,
    user,
    roles,
    state: isOrphaned && stateOf(request) !== "DENIED" ? "EXPIRED" : stateOf(request),
    reason: spec.request_reason,
    resolve_reason,
    created,
    expires,
    assume_start_time,
    suggested_reviewers: spec.suggested_reviewers ?? [],
    thresholds: spec.thresholds,
    reviews: spec.reviews.map(({ author, proposed_state: state, reason, created }) => ({
      author,
      state,
      reason,
      created,
    })),
    overrides: spec.overrides?.map(({ author_id, ...override }) => override),
    own: isOwnRequest(view, access, request),
    reviewable: reviewRefusal(view, access, request) === undefined,
  };
}
