import { Type, type Static } from "@sinclair/typebox";
import { Duration, Fields, Name, Names, OneOf, Sentence, Time, type Routes } from "./schema.js";

const Roles = Type.Array(Name, { minItems: 1, maxItems: 64 });
const Decision = OneOf(["APPROVED", "DENIED"]);

const NewRequest = Fields({
  roles: Roles,
  reason: Type.Optional(Sentence),
  reviewers: Type.Optional(Names),
  /** How long the access lasts, from now or from its start. It is cut to what the roles allow. */
  max_duration: Type.Optional(Duration),
  assume_start_time: Type.Optional(Time),
});
export type NewRequest = Static<typeof NewRequest>;

const Review = Fields({ state: Decision, reason: Type.Optional(Sentence) });
export type Review = Static<typeof Review>;

/** An approval may keep only some of the roles. */
const Resolution = Fields({ ...Review.properties, roles: Type.Optional(Roles) });
export type Resolution = Static<typeof Resolution>;

const Verdict = Type.Object({
  author: Type.String(),
  state: Decision,
  reason: Type.Optional(Type.String()),
  created: Type.Optional(Time),
});
export type Verdict = Static<typeof Verdict>;

const RequestSummary = Type.Object({
  id: Type.String(),
  user: Type.String(),
  roles: Type.Array(Type.String()),
  state: OneOf(["PENDING", "APPROVED", "DENIED", "EXPIRED"]),
  reason: Type.Optional(Type.String()),
  resolve_reason: Type.Optional(Type.String()),
  created: Time,
  expires: Time,
  assume_start_time: Type.Optional(Time),
  suggested_reviewers: Type.Array(Type.String()),
  thresholds: Type.Array(
    Type.Object({
      name: Type.Optional(Type.String()),
      filter: Type.Optional(Type.String()),
      approve: Type.Integer(),
      deny: Type.Integer(),
    }),
  ),
  reviews: Type.Array(Verdict),
  /** What administrators decided, whatever the thresholds. The last one holds. */
  overrides: Type.Optional(Type.Array(Verdict)),
  /** Whether the caller made it, and not an earlier person of that name. */
  own: Type.Optional(Type.Boolean()),
  /** Whether the caller can review it now. */
  reviewable: Type.Boolean(),
});
export type RequestSummary = Static<typeof RequestSummary>;

/** Those that the caller may see, the newest first. */
const RequestList = Type.Object({
  requests: Type.Array(RequestSummary),
  requestable_roles: Type.Array(Type.String()),
});

export const REQUEST_ROUTES = {
  "GET /v1/requests": { summary: "List access requests", response: RequestList },
  "GET /v1/requests/:id": { summary: "Show an access request", response: RequestSummary },
  "POST /v1/requests": {
    summary: "Request roles for a limited time",
    body: NewRequest,
    response: RequestSummary,
  },
  "POST /v1/requests/:id/reviews": {
    summary: "Review an access request",
    body: Review,
    response: RequestSummary,
  },
  "POST /v1/requests/:id/resolution": {
    summary: "Approve or deny an access request, whatever its thresholds",
    body: Resolution,
    response: RequestSummary,
  },
  "DELETE /v1/requests/:id": { summary: "Withdraw an access request, and end its sessions" },
} as const satisfies Routes;
