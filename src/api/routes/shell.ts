import type { ApiContext } from "../context.js";
import type { App } from "../route.js";

export function shellRoutes(app: App, context: ApiContext): void {
  void [app, context];
}
