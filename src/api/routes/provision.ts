import type { ApiContext } from "../context.js";
import type { App } from "../route.js";

export function provisionRoutes(app: App, context: ApiContext): void {
  void [app, context];
}
