import type { Static, TSchema } from "@sinclair/typebox";
import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { authenticate, isReading } from "./authenticate.js";
import type { Caller, Client } from "./caller.js";
import type { ApiContext } from "./context.js";
import { confirmAdminAction } from "./mfa/admin-actions.js";
import { validated } from "./validate.js";

export type App = FastifyInstance;
type MaybeSchema = TSchema | undefined;
type ValueOf<Schema> = Schema extends TSchema ? Static<Schema> : undefined;

export interface RouteSpec<
  Params extends MaybeSchema = MaybeSchema,
  Query extends MaybeSchema = MaybeSchema,
  Body extends MaybeSchema = MaybeSchema,
  Response extends MaybeSchema = MaybeSchema,
> {
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  /** In full: `/v1/users/:name`. */
  path: string;
  summary: string;
  params?: Params;
  query?: Query;
  body?: Body;
  /** Types the handler's result. Without it, return nothing (204), a string or a stream. */
  response?: Response;
  /** The media type of an answer that is not JSON. The handler may set another. */
  produces?: string;
  /** In bytes: 1 MiB by default, 32 KiB on a public route. */
  bodyLimit?: number;
  /** Lets in a locked user, with no roles. */
  despiteLock?: boolean;
  /** Whether it needs a second factor under `require_admin_mfa`. By default all but a GET do. */
  adminAction?: boolean | ((input: Input<Params, Query, Body> & { caller: Caller }) => boolean);
  /** For a public route that another site's form posts to. It must not act on the session cookie. */
  crossSite?: boolean;
}

declare module "fastify" {
  interface FastifyContextConfig {
    spec?: Omit<RouteSpec, "adminAction">;
    /** Without this, a request is authenticated before its body is read. */
    public?: boolean;
    webSocket?: boolean;
  }
  interface FastifyInstance {
    apiContext: ApiContext;
  }
  interface FastifyRequest {
    client: Client;
    /** Not set on a public route. */
    caller: Caller;
  }
}

interface Input<Params, Query, Body> {
  params: ValueOf<Params>;
  query: ValueOf<Query>;
  body: ValueOf<Body>;
  request: FastifyRequest;
  reply: FastifyReply;
}

type Result<Response> = Response extends TSchema
  ? Static<Response> | Promise<Static<Response>>
  : unknown;

/** Declares a route for authenticated callers. The handler checks the caller's rules. */
export function route<
  Params extends MaybeSchema = undefined,
  Query extends MaybeSchema = undefined,
  Body extends MaybeSchema = undefined,
  Response extends MaybeSchema = undefined,
>(
  app: App,
  spec: RouteSpec<Params, Query, Body, Response>,
  handle: (input: Input<Params, Query, Body> & { caller: Caller }) => Result<Response>,
): void {
  const { adminAction = spec.method !== "GET" } = spec;
  declare(app, spec, false, async (input) => {
    const { request } = input;
    // A body can be held back until its sender has been locked, or has lost a role.
    if (!isReading(request) && request.caller.access.identity.kind !== "system") {
      request.caller = authenticate(app.apiContext, request);
      const refusal = app.apiContext.servers.refusal();
      if (refusal !== undefined) throw refusal;
    }
    const isAdminAction = (): boolean =>
      typeof adminAction === "boolean"
        ? adminAction
        : adminAction({ ...input, caller: request.caller });
    const caller = await confirmAdminAction(app.apiContext, request, spec, isAdminAction);
    return handle({ ...input, caller });
  });
}

/** Declares a route that anyone may call. Under /v1, these are limited per address. */
export function publicRoute<
  Params extends MaybeSchema = undefined,
  Query extends MaybeSchema = undefined,
  Body extends MaybeSchema = undefined,
  Response extends MaybeSchema = undefined,
>(
  app: App,
  spec: RouteSpec<Params, Query, Body, Response>,
  handle: (input: Input<Params, Query, Body> & { client: Client }) => Result<Response>,
): void {
  declare(app, spec, true, (input) => handle({ ...input, client: input.request.client }));
}

function declare<Params extends MaybeSchema, Query extends MaybeSchema, Body extends MaybeSchema>(
  app: App,
  spec: RouteSpec<Params, Query, Body>,
  isPublic: boolean,
  handle: (input: Input<Params, Query, Body>) => unknown,
): void {
  app.route({
    method: spec.method,
    url: spec.path,
    bodyLimit: spec.bodyLimit ?? (isPublic ? 32 * 1024 : 1024 * 1024),
    config: { spec, public: isPublic },
    handler: async (request, reply) => {
      const result = await handle({
        params: (spec.params && validated("path", spec.params, request.params)) as ValueOf<Params>,
        query: (spec.query && validated("query", spec.query, request.query)) as ValueOf<Query>,
        body: (spec.body && validated("body", spec.body, request.body ?? {})) as ValueOf<Body>,
        request,
        reply,
      });
      if (reply.sent) return reply;
      if (result === undefined) return reply.code(204).send();
      if (spec.produces !== undefined && !reply.hasHeader("content-type")) {
        reply.type(spec.produces);
      }
      return reply.send(result);
    },
  });
}
