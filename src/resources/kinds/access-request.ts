import {
  choice,
  described,
  dictionary,
  integer,
  list,
  object,
  optional,
  text,
  time,
} from "../schema/fields.js";
import { declareKind } from "./envelope.js";

const review = object({
  author: described(text(), "The reviewer"),
  author_id: optional(text(), "The reviewer's `user_id`"),
  author_account: optional(text(), "With single sign-on, who they are at the provider"),
  proposed_state: described(choice(["APPROVED", "DENIED"]), "The reviewer's verdict"),
  reason: optional(text(), "The reviewer's reason"),
  created: optional(time(), "When it was given"),
  threshold_indexes: optional(list(integer()), "The thresholds that it counts towards, fixed then"),
});

const override = object({
  author: described(text(), "The administrator"),
  author_id: optional(text(), "Their `user_id`"),
  state: described(choice(["APPROVED", "DENIED"]), "What they decided"),
  reason: optional(text(), "Their reason"),
  created: described(time(), "When they did"),
});

const threshold = object({
  name: optional(text(), "Its name in the role"),
  filter: optional(text(), "Which reviews count"),
  approve: described(integer({ minimum: 1 }), "The approvals that it takes"),
  deny: described(integer({ minimum: 1 }), "The denials that it takes"),
});

export const accessRequestKind = declareKind({
  kind: "access_request",
  versions: ["v3"],
  shortName: "request",
  summary: "A request for roles, named by its ID. It is read and removed, not written from a file.",
  example: {
    metadata: { name: "5d2c41e0-7b1a-4f6e-8c3d-9a0b6e4f2d18" },
    spec: {
      user: "alice",
      roles: ["dba"],
      created: "2030-01-31T09:00Z",
      expires: "2030-01-31T11:00Z",
    },
  },
  spec: object({
    user: described(text({ minLength: 1 }), "Who asked"),
    user_id: optional(text(), "Tells them from others who had or get that name"),
    roles: described(list(text(), { minItems: 1 }), "The roles asked for"),
    state: described(
      choice(["PENDING", "APPROVED", "DENIED"], {
        aliases: { 1: "PENDING", 2: "APPROVED", 3: "DENIED" },
        default: "PENDING",
      }),
      "What was decided",
    ),
    created: described(time(), "When it was made"),
    expires: described(time(), "When the access ends. The record stays until `metadata.expires`"),
    assume_start_time: optional(time(), "When the access starts", "at once"),
    request_reason: optional(text(), "The requester's reason"),
    resolve_reason: optional(text(), "The reason for the decision"),
    suggested_reviewers: optional(list(text()), "Who is asked to review"),
    system_annotations: optional(dictionary(list(text())), "From `request.annotations` in roles"),
    thresholds: described(list(threshold, { default: [] }), "From the requester's roles"),
    role_thresholds: optional(
      dictionary(list(list(integer()))),
      "For each role, sets of indexes into `thresholds`. One of every set must be met",
    ),
    reviews: described(list(review, { default: [] }), "The reviews so far"),
    overrides: optional(list(override), "Decisions that were made whatever the thresholds"),
  }),
});
