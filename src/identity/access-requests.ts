import { PosternError } from "../common/errors.js";
import { quote } from "../common/suggest.js";
import type { Access } from "../policy/access.js";
import { mayReview, stateAfterReviews, thresholdsCounting } from "../policy/requests.js";
import { allowsRule, requireRule } from "../policy/rules.js";
import type { AccessRequest } from "../resources/kinds.js";
import type { Registry } from "../store/registry.js";
import { newRequest, type RequestWish } from "./new-request.js";
import type { RequestNews } from "./request-webhook.js";

const MAX_PENDING_PER_USER = 20;

type Spec = AccessRequest["spec"];
export interface Verdict {
  state: "APPROVED" | "DENIED";
  reason?: string;
}

export function stateOf({ spec }: AccessRequest): Spec["state"] | "EXPIRED" {
  return spec.state !== "DENIED" && Date.parse(spec.expires) <= Date.now() ? "EXPIRED" : spec.state;
}

/** One person must not count twice towards a threshold, so a borrowed identity reviews nothing. */
export function canReview(access: Access, request: AccessRequest): boolean {
  return reviewRefusal(access, request) === undefined;
}

/** The life of a request: made, reviewed or decided outright, and withdrawn. */
export class AccessRequests {
  private turn: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly registry: Registry,
    private readonly announce: (news: RequestNews, request: AccessRequest) => void,
  ) {}

  /** One's own, those that one could review, and all under a rule. The newest first. */
  visibleTo(access: Access): AccessRequest[] {
    return this.registry
      .list("access_request")
      .filter((request) => maySee(access, request, "list"))
      .sort((a, b) => Date.parse(b.spec.created) - Date.parse(a.spec.created));
  }

  find(access: Access, id: string): AccessRequest {
    const request = this.registry.get("access_request", id);
    if (request !== undefined && maySee(access, request, "readnosecrets")) return request;
    throw new PosternError(
      "not_found",
      `access request ${quote(id)} does not exist, or you may not see it`,
      "See the requests with `postern request ls`.",
    );
  }

  create(access: Access, wish: RequestWish): Promise<AccessRequest> {
    return this.inTurn(async () => {
      const request = newRequest(this.registry, access, wish);
      const pending = this.registry
        .list("access_request")
        .filter((each) => each.spec.user === request.spec.user && stateOf(each) === "PENDING");
      if (pending.length >= MAX_PENDING_PER_USER) {
        const message = `you have ${MAX_PENDING_PER_USER} pending requests, which is the limit`;
        throw new PosternError(
          "too_many",
          message,
          "Withdraw some with `postern request drop ID`.",
        );
      }
      await this.registry.apply({ put: [request], replace: false, actor: access.identity.user });
      this.announce("created", request);
      return request;
    });
  }

  review(access: Access, id: string, { state, reason }: Verdict): Promise<AccessRequest> {
    return this.inTurn(() => {
      const request = this.find(access, id);
      const refusal = reviewRefusal(access, request);
      if (refusal !== undefined) throw refusal;
      const review = {
        author: access.identity.user,
        proposed_state: state,
        reason,
        created: new Date().toISOString(),
        threshold_indexes: thresholdsCounting(access, request, reason),
      };
      const spec = { ...request.spec, reviews: [...request.spec.reviews, review] };
      const outcome = stateAfterReviews(spec);
      const resolve_reason = outcome === "PENDING" ? undefined : reason;
      return this.update(access, request, { ...spec, state: outcome, resolve_reason });
    });
  }

  /** An administrator's decision, whatever the thresholds. A denial also ends approved access. */
  resolve(access: Access, id: string, verdict: Verdict, roles?: string[]): Promise<AccessRequest> {
    return this.inTurn(() => {
      requireRule(access, "access_request", "update");
      const request = this.find(access, id);
      const { user, impersonator } = access.identity;
      const isApproval = verdict.state === "APPROVED";
      if (isApproval && [user, impersonator].includes(request.spec.user)) throw ownRequest();
      if (stateOf(request) !== "PENDING" && (isApproval || stateOf(request) !== "APPROVED")) {
        throw settled(request);
      }
      const unasked = roles?.find((role) => !request.spec.roles.includes(role));
      if (unasked !== undefined) {
        const hint = `Choose from: ${request.spec.roles.join(", ")}.`;
        throw new PosternError(
          "invalid_input",
          `the role ${quote(unasked)} was not requested`,
          hint,
        );
      }
      return this.update(access, request, {
        ...request.spec,
        roles: roles ?? request.spec.roles,
        state: verdict.state,
        resolve_reason: verdict.reason,
      });
    });
  }

  withdraw(access: Access, id: string): Promise<void> {
    return this.inTurn(async () => {
      const request = this.find(access, id);
      const actor = access.identity.user;
      if (request.spec.user !== actor) requireRule(access, "access_request", "delete");
      await this.registry.apply({
        remove: [{ kind: "access_request", name: id }],
        replace: false,
        actor,
      });
      if (["PENDING", "APPROVED"].includes(stateOf(request))) this.announce("withdrawn", request);
    });
  }

  private async update(access: Access, request: AccessRequest, spec: Spec): Promise<AccessRequest> {
    const updated = { ...request, spec };
    await this.registry.apply({ put: [updated], replace: true, actor: access.identity.user });
    if (spec.state !== "PENDING")
      this.announce(spec.state === "APPROVED" ? "approved" : "denied", updated);
    return updated;
  }

  /** Two reviews that arrive together must both count. */
  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.turn.then(work);
    this.turn = result.catch(() => undefined);
    return result;
  }
}

function maySee(access: Access, request: AccessRequest, verb: "list" | "readnosecrets"): boolean {
  return (
    request.spec.user === access.identity.user ||
    mayReview(access, request) ||
    allowsRule(access, "access_request", verb, { resource: request })
  );
}

function reviewRefusal(access: Access, request: AccessRequest): PosternError | undefined {
  const { user, impersonator } = access.identity;
  if (request.spec.user === user) return ownRequest();
  if (impersonator !== undefined || !mayReview(access, request)) {
    return new PosternError(
      "access_denied",
      "access denied: your roles do not let you review this request",
      "A reviewer logs in as themselves, with a role whose review_requests covers every requested role.",
    );
  }
  if (stateOf(request) !== "PENDING") return settled(request);
  if (request.spec.reviews.some(({ author }) => author === user)) {
    const hint = "It needs a review from someone else.";
    return new PosternError("conflict", "you have already reviewed this request", hint);
  }
  return undefined;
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
