import type { ApiContext } from "../context.js";
import type { App } from "../route.js";

export function changesRoutes(app: App, context: ApiContext): void {
  void [app, context];
}
