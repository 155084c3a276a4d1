import {
  NewRequest,
  RequestList,
  RequestSummary,
  Resolution,
  Review,
} from "../../contract/requests.js";
import { Fields, Name } from "../../contract/schema.js";
import { canReview, stateOf } from "../../identity/access-requests.js";
import type { Access } from "../../policy/access.js";
import { requestableRoles } from "../../policy/requests.js";
import type { AccessRequest } from "../../resources/kinds.js";
import { requireAuditLog } from "../audited.js";
import { actorFields, type Caller } from "../caller.js";
import type { ApiContext } from "../context.js";
import { route, type App } from "../route.js";
import { dateOf, lifetimeOf } from "../times.js";

const REQUESTS = "/v1/requests";
const ONE = `${REQUESTS}/:id`;
const params = Fields({ id: Name });
const response = RequestSummary;

export function requestRoutes(app: App, context: ApiContext): void {
  const { registry, requests, audit } = context;

  route(
    app,
    { method: "GET", path: REQUESTS, summary: "List access requests", response: RequestList },
    ({ caller: { access } }) => ({
      requests: requests.visibleTo(access).map((request) => summaryOf(access, request)),
      requestable_roles: requestableRoles(registry, access),
    }),
  );

  route(
    app,
    { method: "GET", path: ONE, summary: "Show an access request", params, response },
    ({ caller: { access }, params: { id } }) => summaryOf(access, requests.find(access, id)),
  );

  route(
    app,
    {
      method: "POST",
      path: REQUESTS,
      summary: "Request roles for a limited time",
      body: NewRequest,
      adminAction: false,
      response,
    },
    async ({ caller, body }) => {
      requireAuditLog(context);
      const request = await requests.create(caller.access, {
        ...body,
        duration: lifetimeOf(body.max_duration),
        start: dateOf(body.assume_start_time),
      });
      const reason = request.spec.request_reason;
      await audit.log.record({
        event: "access_request.create",
        ...eventOf(caller, request),
        reason,
      });
      return summaryOf(caller.access, request);
    },
  );

  route(
    app,
    {
      method: "POST",
      path: `${ONE}/reviews`,
      summary: "Review an access request",
      params,
      body: Review,
      response,
    },
    async ({ caller, params: { id }, body }) => {
      requireAuditLog(context);
      const request = await requests.review(caller.access, id, body);
      const event = { ...eventOf(caller, request), reason: body.reason };
      await audit.log.record({
        event: "access_request.review",
        ...event,
        reviewer: caller.access.identity.user,
        proposed_state: body.state,
      });
      if (request.spec.state !== "PENDING")
        await audit.log.record({ event: "access_request.update", ...event });
      return summaryOf(caller.access, request);
    },
  );

  route(
    app,
    {
      method: "POST",
      path: `${ONE}/resolution`,
      summary: "Approve or deny an access request, whatever its thresholds",
      params,
      body: Resolution,
      response,
    },
    async ({ caller, params: { id }, body }) => {
      requireAuditLog(context);
      const request = await requests.resolve(caller.access, id, body, body.roles);
      await audit.log.record({
        event: "access_request.update",
        ...eventOf(caller, request),
        reason: body.reason,
      });
      return summaryOf(caller.access, request);
    },
  );

  route(
    app,
    {
      method: "DELETE",
      path: ONE,
      summary: "Withdraw an access request, and end its sessions",
      params,
      adminAction: ({ caller: { access }, params: { id } }) =>
        requests.find(access, id).spec.user !== access.identity.user,
    },
    async ({ caller, params: { id } }) => {
      requireAuditLog(context);
      await requests.withdraw(caller.access, id);
      await audit.log.record({ event: "access_request.delete", ...actorFields(caller), id });
    },
  );
}

type RequestFields = ReturnType<typeof actorFields> &
  Record<"id" | "name" | "state" | "expires" | "max_duration" | "updated_by", string> & {
    roles: string[];
  };

function eventOf(caller: Caller, { metadata: { name }, spec }: AccessRequest): RequestFields {
  const { state, roles, expires } = spec;
  const updated_by = caller.access.identity.user;
  return {
    ...actorFields(caller),
    id: name,
    name,
    state,
    roles,
    expires,
    max_duration: expires,
    updated_by,
  };
}

function summaryOf(access: Access, request: AccessRequest): RequestSummary {
  const { user, roles, created, expires, assume_start_time, resolve_reason, ...spec } =
    request.spec;
  return {
    id: request.metadata.name,
    user,
    roles,
    state: stateOf(request),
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
    reviewable: canReview(access, request),
  };
}
