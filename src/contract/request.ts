// Only types come from routes.ts, so a client does not load the schemas.
import type { Input, Route } from "./routes.js";

export interface HttpRequest {
  readonly method: string;
  /** With the query. */
  readonly url: string;
  /** To be sent as JSON. */
  readonly body?: object;
}

/** What follows the route in a call. The input can be left out where all of it is optional. */
export type CallArguments<R extends Route, Options> =
  | [input: Input<R>, options?: Options]
  | (object extends Input<R> ? [input?: undefined, options?: Options] : never);

type QueryValue = string | number | boolean | readonly string[] | undefined;
type QueryFilter = (value: unknown) => boolean;

/** The request that calls a route with this input. */
export function requestFor<R extends Route>(
  route: R,
  input?: Input<R>,
  isSent?: QueryFilter,
): HttpRequest {
  const [method = "", pattern = ""] = route.split(" ");
  const fields = new Map(Object.entries<unknown>(input ?? {}));
  const path = pattern.replace(/:(\w+)/g, (_, name: string) => {
    const value = String(fields.get(name));
    fields.delete(name);
    return encodeURIComponent(value);
  });
  const rest = Object.fromEntries(fields);
  return method === "GET" || method === "DELETE"
    ? { method, url: withQuery(path, rest, isSent) }
    : { method, url: path, body: input && rest };
}

/** A list repeats its key. `undefined` is left out, and so is what `isSent` refuses. */
export function withQuery(path: string, fields: object, isSent: QueryFilter = () => true): string {
  const query = new URLSearchParams();
  for (const [key, value] of Object.entries(fields) as [string, QueryValue][]) {
    for (const item of [value ?? []].flat()) if (isSent(item)) query.append(key, String(item));
  }
  return query.size === 0 ? path : `${path}?${query.toString()}`;
}
