import { Type, type Static } from "@sinclair/typebox";
import { VERSION_PATTERN } from "../common/version.js";
import { Fields, OneOf, Sentence, Time } from "./schema.js";

const Version = Type.String({ maxLength: 64, pattern: VERSION_PATTERN });

export const AutoUpdate = Type.Object({
  tools_auto_update: Type.Boolean(),
  tools_version: Type.String(),
  tools_base_url: Type.Optional(Type.String({ description: "A mirror of the releases" })),
  agent_auto_update: Type.Boolean(),
  agent_channels: Type.Record(
    Type.String(),
    Type.Object({ target_version: Type.String(), allow_downgrade: Type.Optional(Type.Boolean()) }),
  ),
});
export type AutoUpdate = Static<typeof AutoUpdate>;

/** GET /v1/webapi/find, open to all. */
export const Found = Type.Object({
  cluster_name: Type.String(),
  server_version: Type.String(),
  auto_update: AutoUpdate,
});
export type Found = Static<typeof Found>;

/** POST /v1/releases */
export const NewRelease = Fields({
  signature: Type.String({ maxLength: 32 * 1024, description: "The .sig file, in base64" }),
  content: Type.String({ description: "The .mjs file, in base64" }),
});
export type NewRelease = Static<typeof NewRelease>;

const ReleaseSummary = Type.Object({
  version: Type.String(),
  size: Type.Integer(),
  sha256: Type.String(),
  key: Type.String({ description: "The fingerprint of the key that signed it" }),
  added: Time,
  added_by: Type.String(),
  target_of: Type.Array(Type.String()),
});

export const AddedRelease = Type.Object({ version: Type.String(), created: Type.Boolean() });
export type AddedRelease = Static<typeof AddedRelease>;

export const ReleaseList = Type.Object({ releases: Type.Array(ReleaseSummary) });
export type ReleaseList = Static<typeof ReleaseList>;

/** POST /v1/agents/updates, with an agent's certificate. */
export const UpdateReport = Type.Object({
  outcome: OneOf(["updated", "refused", "failed", "rolled_back"]),
  from_version: Version,
  to_version: Version,
  error: Type.Optional(Sentence),
});
export type UpdateReport = Static<typeof UpdateReport>;
