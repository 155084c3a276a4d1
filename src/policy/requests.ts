// Who may ask for which roles, who may review that, and when the reviews are enough.
import { parseDuration } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import { own } from "../common/own.js";
import { quote } from "../common/suggest.js";
import { compileRegex, isRegex, replaceMatches } from "../resources/expression/pattern.js";
import type { Facts } from "../resources/expression/scopes.js";
import { compileRoleMatcher } from "../resources/expression/template.js";
import type { AccessRequest } from "../resources/kinds.js";
import type { Side } from "../resources/kinds/role-conditions.js";
import type { ResourceView } from "../resources/view.js";
import type { Access } from "./access.js";
import { holds, type BoundConditions } from "./conditions.js";
import { sortedSet } from "./reach.js";

type RequestSpec = AccessRequest["spec"];
type Threshold = RequestSpec["thresholds"][number];

/** Whether `request` or `review_requests` names the role, outright or by one of the person's traits. */
function names(
  access: Access,
  conditions: BoundConditions,
  field: "request" | "review_requests",
  role: string,
): boolean {
  const { roles = [], claims_to_roles = [] } = conditions.written[field] ?? {};
  if (roles.some((pattern) => compileRoleMatcher(pattern)(role))) return true;
  return claims_to_roles.some(({ claim, value, roles: mapped }) => {
    const escaped = value.replace(/[^\w*]/g, (mark) => (mark < "\x7F" ? `\\${mark}` : mark));
    const regex = compileRegex(isRegex(value) ? value : `^${escaped.replaceAll("*", "(.*)")}$`);
    return (own(access.traits, claim) ?? []).some((trait) =>
      mapped.some((entry) =>
        // What a trait fills in is a name, never a pattern.
        /\$[\w{]/.test(entry)
          ? replaceMatches(regex, trait, entry) === role
          : regex.matcher(trait).find() && compileRoleMatcher(entry)(role),
      ),
    );
  });
}

/** The allow sides that let the person request the role. None, if any role denies it. */
function requestGrounds(access: Access, role: string): BoundConditions[] {
  if (access.roles.some(({ deny }) => names(access, deny, "request", role))) return [];
  return access.roles
    .map(({ allow }) => allow)
    .filter((allow) => names(access, allow, "request", role));
}

export function mayRequest(access: Access, role: string): boolean {
  return requestGrounds(access, role).length > 0;
}

export function requestableRoles(view: ResourceView, access: Access): string[] {
  if (!access.roles.some(({ allow }) => allow.written.request !== undefined)) return [];
  const all = view.list("role").map(({ metadata }) => metadata.name);
  return all.filter((role) => mayRequest(access, role));
}

export interface RequestTerms {
  /** The fields of the new request that the requester's roles decide. */
  readonly spec: Pick<
    RequestSpec,
    "thresholds" | "role_thresholds" | "suggested_reviewers" | "system_annotations"
  >;
  readonly reasonRequired: boolean;
  /** The smallest `max_duration` in milliseconds, if a role sets one. */
  readonly maxDuration: number | undefined;
}

/** Throws unless the person may request every one of the roles. */
export function requestTerms(
  view: ResourceView,
  access: Access,
  roles: readonly string[],
): RequestTerms {
  const thresholds: Threshold[] = [];
  const indexesOf = new Map<BoundConditions, number[]>();
  const roleThresholds = roles.map((role) => {
    const grounds = view.get("role", role) === undefined ? [] : requestGrounds(access, role);
    if (grounds.length === 0) throw notRequestable(role, requestableRoles(view, access));
    const sets = grounds.map((allow) => {
      const written = allow.written.request?.thresholds ?? [];
      const indexes =
        indexesOf.get(allow) ??
        (written.length > 0 ? written : [{}]).map(
          (each: Partial<Threshold>) =>
            thresholds.push({ ...each, approve: each.approve || 1, deny: each.deny || 1 }) - 1,
        );
      indexesOf.set(allow, indexes);
      return indexes;
    });
    return [role, sets] as const;
  });

  const terms = [...indexesOf.keys()].map((allow) => allow.written.request ?? {});
  const durations = terms
    .map(({ max_duration = "0" }) => parseDuration(max_duration))
    .filter(Boolean);
  return {
    spec: {
      thresholds,
      role_thresholds: Object.fromEntries(roleThresholds),
      suggested_reviewers: sortedSet(terms.flatMap((each) => each.suggested_reviewers ?? [])),
      system_annotations: annotationsOf([...indexesOf.keys()]),
    },
    reasonRequired: terms.some(({ reason }) => reason?.mode === "required"),
    maxDuration: durations.length === 0 ? undefined : Math.min(...durations),
  };
}

function annotationsOf(grounds: readonly BoundConditions[]): Record<string, string[]> {
  const annotations = new Map<string, string[]>();
  for (const allow of grounds) {
    for (const [key, values] of Object.entries(allow.written.request?.annotations ?? {})) {
      annotations.set(
        key,
        sortedSet([...(annotations.get(key) ?? []), ...allow.expand(values, "request")]),
      );
    }
  }
  return Object.fromEntries(annotations);
}

function notRequestable(role: string, requestable: readonly string[]): PosternError {
  return new PosternError(
    "access_denied",
    `access denied: the role ${quote(role)} does not exist, or you may not request it`,
    requestable.length === 0
      ? "Ask an administrator for a role with allow.request.roles."
      : `You can request: ${requestable.slice(0, 20).join(", ")}.`,
  );
}

function reviewFacts(reviewer: Access, { spec }: AccessRequest): Facts {
  const { roles, request_reason: reason = "", system_annotations: annotations = {} } = spec;
  return { user: reviewer.person, request: { roles, reason, annotations } };
}

/** Never one's own request, and only if `review_requests` covers all of its roles. */
export function mayReview(access: Access, request: AccessRequest): boolean {
  const { user, impersonator } = access.identity;
  if (request.spec.user === user || request.spec.user === impersonator) return false;
  const facts = reviewFacts(access, request);
  const covered = (side: "allow" | "deny", role: string): boolean =>
    reviewConditions(access, side, role).some((where) => holds(where, "review", facts, side));
  return request.spec.roles.every((role) => covered("allow", role) && !covered("deny", role));
}

/** The `where` of each `review_requests` that names the role. */
export function reviewConditions(access: Access, side: Side, role: string): (string | undefined)[] {
  return access.roles.flatMap(({ [side]: conditions }) => {
    const { where, roles, claims_to_roles } = conditions.written.review_requests ?? {};
    const isWhereAlone =
      side === "deny" && Boolean(where?.trim()) && !roles?.length && !claims_to_roles?.length;
    return isWhereAlone || names(access, conditions, "review_requests", role) ? [where] : [];
  });
}

/** The `threshold_indexes` of a review that this person gives now. */
export function thresholdsCounting(
  reviewer: Access,
  request: AccessRequest,
  reason = "",
): number[] {
  const facts = { ...reviewFacts(reviewer, request), review: { reason } };
  return request.spec.thresholds.flatMap(({ filter }, index) =>
    holds(filter, "threshold", facts, "allow") ? [index] : [],
  );
}

/** Any threshold's denials deny. Approval needs one threshold met for each role that let it be asked. */
export function stateAfterReviews({
  roles,
  thresholds,
  role_thresholds,
  reviews,
}: RequestSpec): RequestSpec["state"] {
  const isMet = (index: number, state: "APPROVED" | "DENIED"): boolean => {
    const counting = reviews.filter(
      (each) => each.proposed_state === state && each.threshold_indexes?.includes(index),
    );
    const needed = thresholds[index]?.[state === "APPROVED" ? "approve" : "deny"] ?? Infinity;
    return new Set(counting.map(({ author }) => author)).size >= needed;
  };
  if (thresholds.some((_, index) => isMet(index, "DENIED"))) return "DENIED";
  const isApproved = roles.every((role) =>
    (own(role_thresholds, role) ?? [[]]).every((set) =>
      set.some((index) => isMet(index, "APPROVED")),
    ),
  );
  return isApproved ? "APPROVED" : "PENDING";
}
