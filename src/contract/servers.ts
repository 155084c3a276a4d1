import { Type } from "@sinclair/typebox";
import type { Routes } from "./schema.js";

const ServerList = Type.Object({
  servers: Type.Array(
    Type.Object({
      id: Type.String(),
      host: Type.String(),
      version: Type.String(),
      sessions: Type.Integer(),
    }),
  ),
  /** Set while a server has dropped out, and may have sessions that are not listed. */
  warning: Type.Optional(Type.String()),
});

const health = { public: true, response: Type.Object({ status: Type.Literal("ok") }) } as const;

export const SERVER_ROUTES = {
  "GET /v1/openapi.json": {
    summary: "This description",
    public: true,
    produces: "application/json",
  },
  "GET /healthz": { summary: "Whether the process is alive", ...health },
  "GET /readyz": { summary: "Whether the server takes new sessions", ...health },
  "GET /v1/servers": { summary: "List the live servers", response: ServerList },
  "POST /v1/backup": {
    summary: "Back up the server's state, with the CAs' private keys",
    produces: "application/json",
  },
} as const satisfies Routes;
