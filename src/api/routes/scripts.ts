import { Type } from "@sinclair/typebox";
import { VERSION } from "../../common/package.js";
import { notFound } from "../../store/plan.js";
import type { ApiContext } from "../context.js";
import { publicRoute, type App } from "../route.js";

const VARIABLE = /\{\{\s*\.(PublicProxyAddr|Version)\s*\}\}/g;

export function scriptRoutes(app: App, context: ApiContext): void {
  publicRoute(
    app,
    {
      method: "GET",
      path: "/v1/webapi/scripts/:name",
      summary: "The script of an installer",
      params: Type.Object({ name: Type.String({ maxLength: 255 }) }),
      produces: "text/plain; charset=utf-8",
    },
    ({ params: { name } }) => {
      const installer = context.registry.get("installer", name);
      if (installer === undefined) throw notFound({ kind: "installer", name });
      return (
        installer.spec.script
          // A shell takes a carriage return for part of a word.
          .replaceAll("\r\n", "\n")
          .replace(VARIABLE, (_, variable) =>
            variable === "Version" ? VERSION : context.publicAddress,
          )
      );
    },
  );
}
