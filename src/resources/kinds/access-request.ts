import type { Static } from "@sinclair/typebox";
import {
  choice,
  dictionary,
  integer,
  list,
  object,
  optional,
  text,
  time,
} from "../schema/fields.js";
import { resourceSchema } from "./envelope.js";

const review = object({
  author: text(),
  proposed_state: choice(["APPROVED", "DENIED"]),
  reason: optional(text()),
  created: optional(time()),
  /** The thresholds that this review counts towards, fixed when it was given. */
  threshold_indexes: optional(list(integer())),
});

const threshold = object({
  name: optional(text()),
  filter: optional(text()),
  approve: integer({ minimum: 1 }),
  deny: integer({ minimum: 1 }),
});

/** The name is the request's ID. */
export const accessRequestSchema = resourceSchema(
  "access_request",
  ["v3"],
  object({
    user: text({ minLength: 1 }),
    roles: list(text(), { minItems: 1 }),
    state: choice(["PENDING", "APPROVED", "DENIED"], {
      aliases: { 1: "PENDING", 2: "APPROVED", 3: "DENIED" },
      default: "PENDING",
    }),
    created: time(),
    /** When the access ends. The record stays until `metadata.expires`. */
    expires: time(),
    assume_start_time: optional(time()),
    request_reason: optional(text()),
    resolve_reason: optional(text()),
    suggested_reviewers: optional(list(text())),
    system_annotations: optional(dictionary(list(text()))),
    thresholds: list(threshold, { default: [] }),
    /** For each role, sets of indexes into `thresholds`. One threshold of every set must be met. */
    role_thresholds: optional(dictionary(list(list(integer())))),
    reviews: list(review, { default: [] }),
  }),
);

export type AccessRequest = Static<typeof accessRequestSchema>;
