import { randomUUID } from "node:crypto";
import { DAY, parseDuration } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import { standingAccess, type Access } from "../policy/access.js";
import { requestTerms } from "../policy/requests.js";
import type { AccessRequest } from "../resources/kinds.js";
import { checkResource } from "../resources/parse.js";
import type { ResourceView } from "../resources/view.js";

const LONGEST_ACCESS = 14 * DAY;
const LATEST_START = 30 * DAY;
const KEPT_AFTER_EXPIRY = 7 * DAY;

export interface RequestWish {
  roles: readonly string[];
  reason?: string;
  reviewers?: readonly string[];
  /** In milliseconds. It is cut to what the roles allow. */
  duration?: number;
  start?: Date;
}

/** The pending request that a wish amounts to. Throws unless the person's roles let them make it. */
export function newRequest(view: ResourceView, access: Access, wish: RequestWish): AccessRequest {
  const user = view.get("user", access.identity.user);
  if (user === undefined || access.identity.impersonator !== undefined) {
    throw new PosternError(
      "access_denied",
      "access denied: only a user who is logged in as themselves can request access",
      "Run `postern login`.",
    );
  }
  const roles = [...new Set(wish.roles)];
  const terms = requestTerms(view, access, roles);
  const reason = wish.reason?.trim() || undefined;
  if (terms.reasonRequired && reason === undefined) {
    throw new PosternError(
      "invalid_input",
      "this request needs a reason",
      "Give one with --reason.",
    );
  }

  const now = Date.now();
  const start = wish.start?.getTime() ?? now;
  if (start < now || start > now + LATEST_START) {
    const hint = "Give a time in the next 30 days, or none to start at once.";
    throw new PosternError("invalid_input", "the start time is past, or too far ahead", hint);
  }
  const limit = terms.maxDuration ?? standingAccess(view, user, roles).options.maxSessionTtl;
  const usual = parseDuration(view.setting("cluster_auth_preference").spec.default_session_ttl);
  const end =
    start + Math.min(wish.duration ?? terms.maxDuration ?? (usual || limit), limit, LONGEST_ACCESS);

  const reviewers = [...(terms.spec.suggested_reviewers ?? []), ...(wish.reviewers ?? [])];
  return checkResource({
    kind: "access_request",
    metadata: { name: randomUUID(), expires: new Date(end + KEPT_AFTER_EXPIRY).toISOString() },
    spec: {
      ...terms.spec,
      user: user.metadata.name,
      user_id: access.personId,
      roles,
      request_reason: reason,
      suggested_reviewers: [...new Set(reviewers)],
      created: new Date(now).toISOString(),
      expires: new Date(end).toISOString(),
      assume_start_time: wish.start?.toISOString(),
    },
  }) as AccessRequest;
}
