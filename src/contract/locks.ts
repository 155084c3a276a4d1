import { Type, type Static } from "@sinclair/typebox";
import { Duration, Fields, Name, Sentence, Time, type Routes } from "./schema.js";

/** A lock holds for whoever matches any of these. */
const LockTarget = Fields({
  user: Type.Optional(Name),
  role: Type.Optional(Name),
  access_request: Type.Optional(Name),
  mfa_device: Type.Optional(Name),
  /** An agent's ID. */
  server_id: Type.Optional(Name),
});

/** With neither `ttl` nor `expires`, it holds until it is lifted. */
const NewLock = Fields({
  target: LockTarget,
  message: Type.Optional(Sentence),
  ttl: Type.Optional(Duration),
  expires: Type.Optional(Time),
});
export type NewLock = Static<typeof NewLock>;

const LockSummary = Type.Object({
  name: Type.String(),
  target: LockTarget,
  message: Type.Optional(Type.String()),
  expires: Type.Optional(Time),
  created_at: Type.Optional(Time),
  created_by: Type.Optional(Type.String()),
  /** The parts of the target that name nothing which exists, such as a misspelt user. */
  unknown: Type.Array(Type.String()),
});
export type LockSummary = Static<typeof LockSummary>;

const LockList = Type.Object({ locks: Type.Array(LockSummary) });

export const LOCK_ROUTES = {
  "GET /v1/locks": { summary: "List the locks in force", response: LockList },
  "POST /v1/locks": {
    summary: "Set a lock, which refuses new sessions and ends live ones",
    body: NewLock,
    response: LockSummary,
  },
  "DELETE /v1/locks/:name": { summary: "Lift a lock" },
} as const satisfies Routes;
