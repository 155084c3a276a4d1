// The life of a request: made, reviewed or decided outright, and withdrawn. Each step is checked here.
import { PosternError } from "../common/errors.js";
import { quote } from "../common/suggest.js";
import type { Access } from "../policy/access.js";
import { isRequestOf } from "../policy/held-requests.js";
import { mayReview, stateAfterReviews, thresholdsCounting } from "../policy/requests.js";
import { allowsRule } from "../policy/rules.js";
import { accountOf, connectorOf, isAbout, type Trace } from "../resources/accounts.js";
import type { AccessRequest } from "../resources/kinds.js";
import { timeOf } from "../resources/lifetime.js";
import type { ResourceView } from "../resources/view.js";

const MAX_PENDING_PER_USER = 20;

type Spec = AccessRequest["spec"];
interface Verdict {
  state: "APPROVED" | "DENIED";
  reason?: string;
}

export function stateOf({ spec }: AccessRequest): Spec["state"] | "EXPIRED" {
  return spec.state !== "DENIED" && Date.parse(spec.expires) <= Date.now() ? "EXPIRED" : spec.state;
}

/** One's own, those that one could review, and all under a rule. The newest first. */
export function requestsVisibleTo(view: ResourceView, access: Access): AccessRequest[] {
  return view
    .list("access_request")
    .filter((request) => maySee(view, access, request, "list"))
    .sort((a, b) => Date.parse(b.spec.created) - Date.parse(a.spec.created));
}

export function findRequest(view: ResourceView, access: Access, id: string): AccessRequest {
  const request = view.get("access_request", id);
  if (request !== undefined && maySee(view, access, request, "readnosecrets")) return request;
  throw new PosternError(
    "not_found",
    `access request ${quote(id)} does not exist, or you may not see it`,
    "See the requests with `postern request ls`.",
  );
}

export function isOwnRequest(view: ResourceView, access: Access, request: AccessRequest): boolean {
  const user = view.get("user", access.identity.user);
  return user !== undefined && isRequestOf(user, request);
}

/** A borrowed identity would let one person act as two, and in another's name. */
export function requireInPerson({ identity }: Access): void {
  if (identity.impersonator !== undefined) throw notInPerson();
}

export function requireRoomFor(view: ResourceView, access: Access): void {
  const pending = view
    .list("access_request")
    .filter((each) => isOwnRequest(view, access, each) && stateOf(each) === "PENDING");
  if (pending.length < MAX_PENDING_PER_USER) return;
  const message = `you have ${MAX_PENDING_PER_USER} pending requests, which is the limit`;
  throw new PosternError("too_many", message, "Withdraw some with `postern request drop ID`.");
}

export function reviewed(
  view: ResourceView,
  access: Access,
  request: AccessRequest,
  { state, reason }: Verdict,
): AccessRequest {
  const refusal = reviewRefusal(view, access, request);
  if (refusal !== undefined) throw refusal;
  const author = view.get("user", access.identity.user);
  const review = {
    author: access.identity.user,
    author_id: access.personId,
    author_account: author && connectorOf(author) && accountOf(author),
    proposed_state: state,
    reason,
    created: new Date().toISOString(),
    threshold_indexes: thresholdsCounting(access, request, reason),
  };
  const spec = { ...request.spec, reviews: [...request.spec.reviews, review] };
  const outcome = stateAfterReviews(spec);
  const resolve_reason = outcome === "PENDING" ? undefined : reason;
  return { ...request, spec: { ...spec, state: outcome, resolve_reason } };
}

/** An administrator's decision, whatever the thresholds. A denial also ends approved access. */
export function resolved(
  access: Access,
  request: AccessRequest,
  { roles, ...verdict }: Verdict & { roles?: string[] },
): AccessRequest {
  const { user } = access.identity;
  const isApproval = verdict.state === "APPROVED";
  if (isApproval && user === request.spec.user) throw ownRequest();
  if (stateOf(request) !== "PENDING" && (isApproval || stateOf(request) !== "APPROVED")) {
    throw settled(request);
  }
  const unasked = roles?.find((role) => !request.spec.roles.includes(role));
  if (unasked !== undefined) {
    const hint = `Choose from: ${request.spec.roles.join(", ")}.`;
    throw new PosternError("invalid_input", `the role ${quote(unasked)} was not requested`, hint);
  }
  const { state, reason } = verdict;
  const created = new Date().toISOString();
  const override = { author: user, author_id: access.personId, state, reason, created };
  const overrides = [...(request.spec.overrides ?? []), override];
  const decided = { state, resolve_reason: reason, overrides };
  return { ...request, spec: { ...request.spec, roles: roles ?? request.spec.roles, ...decided } };
}

function maySee(
  view: ResourceView,
  access: Access,
  request: AccessRequest,
  verb: "list" | "readnosecrets",
): boolean {
  return (
    isOwnRequest(view, access, request) ||
    mayReview(access, request) ||
    allowsRule(access, "access_request", verb, { resource: request })
  );
}

export function reviewRefusal(
  view: ResourceView,
  access: Access,
  request: AccessRequest,
): PosternError | undefined {
  const { user, impersonator } = access.identity;
  if (request.spec.user === user) return ownRequest();
  if (impersonator !== undefined) return notInPerson();
  if (!mayReview(access, request)) {
    return new PosternError(
      "access_denied",
      "access denied: your roles do not let you review this request",
      "A reviewer needs a role whose review_requests covers every requested role.",
    );
  }
  if (stateOf(request) !== "PENDING") return settled(request);
  if (request.spec.reviews.some((review) => isAbout(view.get("user", user), authorOf(review)))) {
    const hint = "It needs a review from someone else.";
    return new PosternError("conflict", "you have already reviewed this request", hint);
  }
  return undefined;
}

/** People can rename themselves at some providers, and must not count twice by that. */
function authorOf({ author, author_id, author_account, created }: Spec["reviews"][number]): Trace {
  if (author_account !== undefined) return { account: author_account };
  return { name: author, id: author_id, time: timeOf(created, Infinity) };
}

function notInPerson(): PosternError {
  return new PosternError(
    "access_denied",
    "access denied: an impersonated identity cannot review, approve, deny or withdraw a request",
    "Log in as yourself.",
  );
}

function ownRequest(): PosternError {
  return new PosternError(
    "access_denied",
    "access denied: no one may review or approve their own request",
    "Ask someone else to, or withdraw it with `postern request drop ID`.",
  );
}

function settled(request: AccessRequest): PosternError {
  const message = `the request is already ${stateOf(request).toLowerCase()}`;
  return new PosternError("conflict", message, "The user can make a new request.");
}
