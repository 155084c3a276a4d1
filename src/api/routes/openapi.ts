import type { TObject, TSchema } from "@sinclair/typebox";
import type { FastifyContextConfig } from "fastify";
import { VERSION } from "../../common/package.js";
import { ErrorBody } from "../../contract/errors.js";
import { CSRF_HEADER } from "../../contract/protocol.js";
import { publicRoute, type App } from "../route.js";

type Spec = NonNullable<FastifyContextConfig["spec"]>;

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

/** Describes every route that is declared after this call. */
export function openApiRoute(app: App): void {
  const paths: Record<string, Record<string, object>> = {};
  app.addHook("onRoute", ({ method, config }) => {
    if (config?.spec === undefined || method !== config.spec.method) return;
    const path = config.spec.path.replace(/:(\w+)/g, "{$1}").replace(/\*$/, "{path}");
    (paths[path] ??= {})[method.toLowerCase()] = operationOf(path, config.spec, config);
  });

  publicRoute(
    app,
    { method: "GET", path: "/v1/openapi.json", summary: "This description", produces: JSON_TYPE },
    () => ({
      openapi: "3.1.0",
      info: { title: "postern", version: VERSION },
      paths,
      components: { securitySchemes: SECURITY_SCHEMES, schemas: { Error: ErrorBody } },
    }),
  );
}

function operationOf(path: string, spec: Spec, config: FastifyContextConfig): object {
  const words = path.match(/[a-z\d]+/gi) ?? [];
  const inPath = [...path.matchAll(/\{(\w+)\}/g)].map(([, name = ""]) => ({
    name,
    in: "path",
    required: true,
    schema: fieldsOf(spec.params)[name] ?? { type: "string" },
  }));
  const inQuery = Object.entries(fieldsOf(spec.query)).map(([name, schema]) => ({
    name,
    in: "query",
    required: (spec.query?.required as string[] | undefined)?.includes(name) ?? false,
    schema,
  }));
  const schemes = config.webSocket ? ["cookie"] : Object.keys(SECURITY_SCHEMES);
  return {
    operationId: [spec.method.toLowerCase(), ...words].join("_"),
    summary: spec.summary,
    security: config.public ? [] : schemes.map((scheme) => ({ [scheme]: [] })),
    parameters: [...inPath, ...inQuery],
    requestBody: spec.body && { required: true, content: { [JSON_TYPE]: { schema: spec.body } } },
    responses: {
      ...successOf(spec, config),
      default: {
        description: "A refusal or a failure",
        content: { [JSON_TYPE]: { schema: { $ref: "#/components/schemas/Error" } } },
      },
    },
  };
}

function successOf({ response, produces }: Spec, { webSocket }: FastifyContextConfig): object {
  if (webSocket) return { 101: { description: "A WebSocket" } };
  if (response === undefined && produces === undefined) return { "2XX": { description: "Done" } };
  return {
    200: { description: "Done", content: { [produces ?? JSON_TYPE]: { schema: response } } },
  };
}

function fieldsOf(schema: TSchema | undefined): Partial<Record<string, TSchema>> {
  return (schema as Partial<TObject> | undefined)?.properties ?? {};
}
