import type { ApiContext } from "../context.js";
import type { App } from "../route.js";

export function auditRoutes(app: App, context: ApiContext): void {
  void [app, context];
}
