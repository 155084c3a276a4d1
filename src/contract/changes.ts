import { Type, type Static } from "@sinclair/typebox";
import { ChangeOutcome, ResourceOutcome } from "./resources.js";
import { Fields, OneOf, Time, type Routes } from "./schema.js";

const params = { id: Type.String({ minLength: 1, maxLength: 40 }) };

/** `resources` has only those that the caller may read, and diffs only when one change is asked for. */
const JournalChange = Type.Object({
  id: Type.String(),
  time: Time,
  expires: Time,
  actor: Type.String(),
  reverts: Type.Optional(Type.String()),
  reverted_by: Type.Array(Type.String()),
  status: OneOf(["applied", "partly_reverted", "reverted"]),
  resources: Type.Array(ResourceOutcome),
});
export type JournalChange = Static<typeof JournalChange>;

const RevertRequest = Fields({
  preview: Type.Optional(Type.Boolean()),
  only: Type.Optional(
    Type.Array(Type.String({ maxLength: 300, description: "KIND or KIND/NAME" }), {
      maxItems: 1000,
    }),
  ),
  force: Type.Optional(Type.Boolean({ description: "Also overwrite what has changed since" })),
});
export type RevertRequest = Static<typeof RevertRequest>;

const RevertOutcome = Type.Object({
  ...ChangeOutcome.properties,
  skipped: Type.Array(
    Type.Object({
      kind: Type.String(),
      name: Type.String(),
      reason: OneOf([
        "already_reverted",
        "changed_since",
        "set_in_config_file",
        "expired",
        "secret_only",
      ]),
    }),
  ),
});
export type RevertOutcome = Static<typeof RevertOutcome>;

export const CHANGE_ROUTES = {
  "GET /v1/changes": {
    summary: "List the last seven days' changes, newest first",
    response: Type.Object({ changes: Type.Array(JournalChange) }),
  },
  "GET /v1/changes.csv": {
    summary: "Export the changes, a row for each resource",
    produces: "text/csv; charset=utf-8",
  },
  "GET /v1/changes/:id": {
    summary: "Show one change with its diffs",
    params,
    response: JournalChange,
  },
  "POST /v1/changes/:id/revert": {
    summary: "Revert a change, wholly or in part, or preview that",
    params,
    body: RevertRequest,
    response: RevertOutcome,
  },
} as const satisfies Routes;
