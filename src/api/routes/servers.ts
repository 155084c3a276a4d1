import { hostname } from "node:os";
import { VERSION } from "../../common/package.js";
import { ServerList } from "../../contract/servers.js";
import { requireRule } from "../../policy/rules.js";
import type { ApiContext } from "../context.js";
import { route, type App } from "../route.js";

const DESCRIBE = "servers.describe";

type Description = ServerList["servers"][number];

export function serverRoutes(app: App, { servers, proxy }: ApiContext): void {
  const describe = (): Description => ({
    id: servers.id,
    host: hostname(),
    version: VERSION,
    sessions: proxy.sessions.all().length,
  });
  servers.answer(DESCRIBE, describe);

  route(
    app,
    { method: "GET", path: "/v1/servers", summary: "List the live servers", response: ServerList },
    async ({ caller }) => {
      requireRule(caller.access, "proxy", "list");
      const all = [describe(), ...(await servers.ask<Description>(DESCRIBE))];
      return { servers: all.sort((a, b) => (a.host + a.id).localeCompare(b.host + b.id)) };
    },
  );
}
