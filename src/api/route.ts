// Turns an HTTP request into a call, and the call's result into the answer.
import { Readable } from "node:stream";
import type { FastifyInstance, FastifyReply } from "fastify";
import type { CallerOf, Parts, ResultOf } from "../actions/action.js";
import type { Caller, Client } from "../actions/caller.js";
import { requireCurrent } from "../actions/servers.js";
import { paramsOf, ROUTES, type Input, type Route } from "../contract/routes.js";
import { Fields, type RouteSpec } from "../contract/schema.js";
import { authenticate, isReading } from "./authenticate.js";
import { validated } from "./validate.js";

/** Most are actions as they stand. `reply` is for those that set a cookie, a header or a redirect. */
export type Handler<R extends Route> = (
  parts: Parts,
  caller: CallerOf<R>,
  input: Input<R>,
  reply: FastifyReply,
) => ResultOf<R> | Promise<ResultOf<R>>;

export type Handlers<Some extends Route> = { readonly [R in Some]: Handler<R> };

declare module "fastify" {
  interface FastifyContextConfig {
    /** The web app's files have none, and are open to all. */
    spec?: RouteSpec;
  }
  interface FastifyRequest {
    client: Client;
    /** Not set on a public route. */
    caller: Caller;
  }
}

export function serveRoute<R extends Route>(
  app: FastifyInstance,
  parts: Parts,
  route: R,
  handlers: Handlers<R>,
): void {
  const spec: RouteSpec = ROUTES[route];
  const handle: Handler<R> = handlers[route];
  const [method = "", url = ""] = route.split(" ");
  const params = Fields(paramsOf(route));
  app.route({
    method,
    url,
    bodyLimit: spec.bodyLimit ?? (spec.public ? 32 * 1024 : 1024 * 1024),
    config: { spec },
    handler: async (request, reply) => {
      const inPath = validated("path", params, request.params);
      const input = {
        ...(spec.query && validated("query", spec.query, request.query)),
        ...(spec.body && validated("body", spec.body, request.body ?? {})),
        ...inPath,
      };
      // A body can be held back until its sender has been locked, or has lost a role.
      if (!spec.public && !isReading(request) && request.caller.access.identity.kind !== "system") {
        request.caller = authenticate(parts, request);
        requireCurrent(parts);
      }
      const caller = spec.public ? request.client : request.caller;
      const result: unknown = await handle(parts, caller as CallerOf<R>, input as Input<R>, reply);
      if (reply.sent) return reply;
      if (result === undefined) return reply.code(204).send();
      if (spec.produces && !reply.hasHeader("content-type")) reply.type(spec.produces);
      // A failure cuts the connection, so that a part is never taken for the whole.
      const isStream = Symbol.asyncIterator in Object(result);
      return reply.send(
        isStream
          ? Readable.from(result as AsyncIterable<Uint8Array>, { objectMode: false })
          : result,
      );
    },
  });
}
