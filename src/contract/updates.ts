import { Type, type Static } from "@sinclair/typebox";
import { VERSION_PATTERN } from "../common/version.js";
import { MAX_RELEASE_BYTES } from "./protocol.js";
import { Fields, OneOf, Sentence, Time, type Routes } from "./schema.js";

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

const Found = Type.Object({
  cluster_name: Type.String(),
  server_version: Type.String(),
  auto_update: AutoUpdate,
});
export type Found = Static<typeof Found>;

const ReleaseSummary = Type.Object({
  version: Type.String(),
  size: Type.Integer(),
  sha256: Type.String(),
  key: Type.String({ description: "The fingerprint of the key that signed it" }),
  added: Time,
  added_by: Type.String(),
  target_of: Type.Array(Type.String()),
});

const ReleaseList = Type.Object({ releases: Type.Array(ReleaseSummary) });

const UpdateReport = Type.Object({
  outcome: OneOf(["updated", "refused", "failed", "rolled_back"]),
  from_version: Version,
  to_version: Version,
  error: Type.Optional(Sentence),
});
export type UpdateReport = Static<typeof UpdateReport>;

export const UPDATE_ROUTES = {
  "GET /v1/webapi/find": {
    summary: "Which versions clients and agents are to run",
    public: true,
    response: Found,
  },
  // Open to all, as a client updates before it logs in.
  "GET /v1/webapi/releases/:name": {
    summary: "Download postern-VERSION.mjs, or its .sig or .sha256",
    public: true,
    produces: "application/octet-stream",
  },
  "GET /v1/releases": { summary: "List the releases", response: ReleaseList },
  "POST /v1/releases": {
    summary: "Add a release",
    body: Fields({
      signature: Type.String({ maxLength: 32 * 1024, description: "The .sig file, in base64" }),
      content: Type.String({ description: "The .mjs file, in base64" }),
    }),
    response: Type.Object({ version: Type.String(), created: Type.Boolean() }),
    bodyLimit: 1.5 * MAX_RELEASE_BYTES,
  },
  "DELETE /v1/releases/:name": { summary: "Remove a release" },
  // An agent is no user, so the action checks the certificate itself.
  "POST /v1/agents/updates": {
    summary: "Record how an update went; needs an agent's certificate",
    public: true,
    body: UpdateReport,
  },
} as const satisfies Routes;
