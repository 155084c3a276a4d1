import { Type, type Static } from "@sinclair/typebox";
import { AccessImpact } from "./holding.js";
import { MAX_FILES, MAX_UPLOAD_BYTES } from "./protocol.js";
import { Fields, Name, OneOf, type Routes } from "./schema.js";

const AnyResource = Type.Object({
  kind: Type.String(),
  version: Type.String(),
  metadata: Type.Object({
    name: Type.String(),
    description: Type.Optional(Type.String()),
    labels: Type.Optional(Type.Record(Type.String(), Type.String())),
    expires: Type.Optional(Type.String()),
    revision: Type.Optional(Type.String()),
  }),
  spec: Type.Unknown(),
});
export type AnyResource = Static<typeof AnyResource>;

const withSecrets = Type.Optional(Type.Boolean({ description: "Needs the verb read" }));

export const FilterFields = {
  labels: Type.Optional(
    Type.String({ maxLength: 8192, description: "Such as env=dev,team=sales" }),
  ),
  search: Type.Optional(
    Type.String({ maxLength: 8192, description: "Words, separated by commas" }),
  ),
  query: Type.Optional(Type.String({ maxLength: 8192, description: "An expression" })),
};

const OneResource = Type.Object({
  resource: AnyResource,
  yaml: Type.String({ description: "The same, for an editor" }),
});
export type OneResource = Static<typeof OneResource>;

const ApplyRequest = Fields({
  files: Type.Array(
    Fields({
      name: Type.String({ maxLength: 4096, description: "For messages" }),
      content: Type.String({ description: "YAML or JSON" }),
      encoding: Type.Optional(OneOf(["text", "base64"])),
    }),
    { minItems: 1, maxItems: MAX_FILES },
  ),
  replace: Type.Optional(Type.Boolean()),
  dry_run: Type.Optional(Type.Boolean()),
  /** From an editor: the files hold just this resource, which must still be at this revision. */
  editing: Type.Optional(Fields({ kind: Name, name: Name, revision: Type.Optional(Name) })),
});
export type ApplyRequest = Static<typeof ApplyRequest>;

export const ResourceOutcome = Type.Object({
  kind: Type.String(),
  name: Type.String(),
  action: OneOf(["created", "updated", "deleted", "reset", "unchanged"]),
  diff: Type.Optional(
    Type.String({ description: "Unified, without secrets. Empty if only a secret differs" }),
  ),
});
export type ResourceOutcome = Static<typeof ResourceOutcome>;

export const ChangeOutcome = Type.Object({
  dry_run: Type.Boolean(),
  change_id: Type.Optional(Type.String({ description: "The journal entry, if anything changed" })),
  resources: Type.Array(ResourceOutcome),
  warnings: Type.Array(Type.String()),
  /** In a dry run, for a caller who may read users, roles and databases. */
  access: Type.Optional(AccessImpact),
});
export type ChangeOutcome = Static<typeof ChangeOutcome>;

export const RESOURCE_ROUTES = {
  "GET /v1/resources/:kind": {
    summary: "List the resources of a kind, of `cluster_config` or of `all`",
    query: Fields({ with_secrets: withSecrets, ...FilterFields }),
    response: Type.Object({
      resources: Type.Array(AnyResource),
      omitted_kinds: Type.Array(Type.String(), {
        description: "Those of a group that the caller may not read",
      }),
    }),
  },
  "GET /v1/resources/:kind/:name": {
    summary: "Get one resource",
    query: Fields({ with_secrets: withSecrets }),
    response: OneResource,
  },
  "POST /v1/resources": {
    summary: "Create or replace the resources in some files, all or nothing",
    body: ApplyRequest,
    response: ChangeOutcome,
    bodyLimit: 1.5 * MAX_UPLOAD_BYTES,
  },
  "DELETE /v1/resources/:kind/:name": {
    summary: "Remove a resource, or reset a setting or a preset role",
    query: Fields({ dry_run: Type.Optional(Type.Boolean()) }),
    response: ChangeOutcome,
  },
} as const satisfies Routes;
