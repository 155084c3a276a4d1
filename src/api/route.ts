// Turns an HTTP request into a call, and the call's result into the answer.
import { Readable } from "node:stream";
import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { absenceWarning, ENDING_ROUTES } from "../actions/absent-servers.js";
import type { CallerOf, Parts, ResultOf } from "../actions/action.js";
import { actorOf, type Caller, type Client } from "../actions/caller.js";
import { onRecord, recordRefusal } from "../actions/record/calls.js";
import { requireCurrent } from "../actions/servers.js";
import { WARNING_HEADER } from "../contract/protocol.js";
import { paramsOf, ROUTES, type Input, type Route } from "../contract/routes.js";
import { Fields, type RouteSpec } from "../contract/schema.js";
import type { Identity } from "../policy/identity.js";
import { authenticate, isReading } from "./authenticate.js";
import { sendFailure } from "./failures.js";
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
    /** What a valid certificate or cookie says, also if its user is locked or gone. */
    claimed?: Identity;
    /** The body, once it has been checked. */
    checkedBody?: object;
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
  const inUrl = ({ params: given, query }: FastifyRequest): object => {
    const inPath = validated("path", params, given);
    return { ...(spec.query && validated("query", spec.query, query)), ...inPath };
  };
  const putOnRecord = async (request: FastifyRequest, error: unknown): Promise<void> => {
    const { claimed: identity, client, checkedBody } = request;
    if (identity === undefined) return;
    const actor = actorOf({ access: { identity }, peer: client.peer });
    const input = { ...checkedBody, ...unlessInvalid(() => inUrl(request)) };
    await recordRefusal(parts, route, actor, input, error);
  };
  app.route({
    method,
    url,
    bodyLimit: spec.bodyLimit ?? (spec.public ? 32 * 1024 : 1024 * 1024),
    config: { spec },
    // Whatever refuses a caller ends here, also the checks that come before the handler.
    errorHandler: (error, request, reply) => {
      void putOnRecord(request, error)
        .catch((err: unknown) => parts.logger.error({ err, route }, "cannot record a refusal"))
        .then(() => sendFailure(error, reply, parts.logger));
    },
    handler: async (request, reply) => {
      const fromUrl = inUrl(request);
      request.checkedBody = spec.body && validated("body", spec.body, request.body ?? {});
      const input = { ...request.checkedBody, ...fromUrl } as Input<R>;
      // A body can be held back until its sender has been locked, or has lost a role.
      if (!spec.public && !isReading(request) && request.caller.access.identity.kind !== "system") {
        request.caller = authenticate(parts, request);
        requireCurrent(parts);
      }
      const call = (caller: Client): unknown => handle(parts, caller as CallerOf<R>, input, reply);
      const result = await (spec.public
        ? call(request.client)
        : onRecord(parts, route, request.caller, input, call));
      if (reply.sent) return reply;
      if (ENDING_ROUTES.includes(route)) {
        const warning = await absenceWarning(parts, request.caller.access);
        if (warning !== undefined) reply.header(WARNING_HEADER, encodeURIComponent(warning));
      }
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

function unlessInvalid(read: () => object): object | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
