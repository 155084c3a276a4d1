import { Type } from "@sinclair/typebox";
import { PosternError } from "../../common/errors.js";
import { requireAuditLog } from "../audited.js";
import type { ApiContext } from "../context.js";
import { publicRoute, type App } from "../route.js";

/** These also answer plain HTTP, for load balancers, and while the server drains. */
export const HEALTH_PATHS = ["/healthz", "/readyz"];

const response = Type.Object({ status: Type.Literal("ok") });

export function requireRunning({ stopping }: ApiContext): void {
  if (!stopping.aborted) return;
  throw new PosternError("shutting_down", "the server is stopping", "Try again once it is back.");
}

/** Roles, locks and logouts may have changed without this server's hearing of it. */
export function requireCurrent({ servers }: ApiContext): void {
  const refusal = servers.refusal();
  if (refusal !== undefined) throw refusal;
}

export function requireReady(context: ApiContext): void {
  requireRunning(context);
  requireAuditLog(context);
  requireCurrent(context);
}

export function healthRoutes(app: App, context: ApiContext): void {
  publicRoute(
    app,
    { method: "GET", path: "/healthz", summary: "Whether the process is alive", response },
    () => ({ status: "ok" as const }),
  );

  publicRoute(
    app,
    { method: "GET", path: "/readyz", summary: "Whether the server takes new sessions", response },
    () => {
      requireReady(context);
      return { status: "ok" as const };
    },
  );
}
