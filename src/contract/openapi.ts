import { VERSION } from "../common/package.js";
import { ErrorBody } from "./errors.js";
import { CSRF_HEADER } from "./protocol.js";
import { paramsOf, ROUTES, type Route } from "./routes.js";
import type { RouteSpec } from "./schema.js";

const JSON_TYPE = "application/json";

const SECURITY_SCHEMES = {
  certificate: {
    type: "mutualTLS",
    description:
      "A login or an identity file, over TLS with the ALPN name postern-api or with none.",
  },
  cookie: {
    type: "apiKey",
    in: "cookie",
    name: "__Host-postern-session",
    description: `With the session's csrf_token in ${CSRF_HEADER} on every request that is not a GET.`,
  },
};

export function openApiOf(routes: readonly Route[]): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) {
    const [method = "", path = ""] = route.replace(/:(\w+)/g, "{$1}").split(" ");
    (paths[path] ??= {})[method.toLowerCase()] = operationOf(route);
  }
  return {
    openapi: "3.1.0",
    info: { title: "postern", version: VERSION },
    paths,
    components: { securitySchemes: SECURITY_SCHEMES, schemas: { Error: ErrorBody } },
  };
}

function operationOf(route: Route): object {
  const spec: RouteSpec = ROUTES[route];
  const inPath = Object.entries(paramsOf(route)).map(([name, schema]) => ({
    name,
    in: "path",
    required: true,
    schema,
  }));
  const inQuery = Object.entries(spec.query?.properties ?? {}).map(([name, schema]) => ({
    name,
    in: "query",
    required: spec.query?.required?.includes(name) ?? false,
    schema,
  }));
  const schemes = spec.webSocket ? ["cookie"] : Object.keys(SECURITY_SCHEMES);
  return {
    operationId: route
      .toLowerCase()
      .match(/[a-z\d]+/g)
      ?.join("_"),
    summary: spec.summary,
    security: spec.public ? [] : schemes.map((scheme) => ({ [scheme]: [] })),
    parameters: [...inPath, ...inQuery],
    requestBody: spec.body && { required: true, content: { [JSON_TYPE]: { schema: spec.body } } },
    responses: {
      ...successOf(spec),
      default: {
        description: "A refusal or a failure",
        content: { [JSON_TYPE]: { schema: { $ref: "#/components/schemas/Error" } } },
      },
    },
  };
}

function successOf({ response, produces, webSocket, mayBeEmpty }: RouteSpec): object {
  if (webSocket) return { 101: { description: "A WebSocket" } };
  if (mayBeEmpty ?? !(response ?? produces)) return { "2XX": { description: "Done" } };
  return {
    200: { description: "Done", content: { [produces ?? JSON_TYPE]: { schema: response } } },
  };
}
