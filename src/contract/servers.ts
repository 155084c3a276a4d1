import { Type, type Static } from "@sinclair/typebox";

/** GET /v1/servers: the live ones. */
export const ServerList = Type.Object({
  servers: Type.Array(
    Type.Object({
      id: Type.String(),
      host: Type.String(),
      version: Type.String(),
      sessions: Type.Integer(),
    }),
  ),
});
export type ServerList = Static<typeof ServerList>;
