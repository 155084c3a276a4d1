// Only types come from routes.ts, so a client does not load the schemas.
import type { Input, Route } from "./routes.js";

export interface HttpRequest {
  readonly method: string;
  /** With the query, where a list repeats its key and `undefined` leaves it out. */
  readonly url: string;
  /** To be sent as JSON. */
  readonly body?: object;
}

/** The request that calls a route with this input. */
export function requestFor<R extends Route>(route: R, input?: Input<R>): HttpRequest {
  const [method = "", pattern = ""] = route.split(" ");
  const fields = new Map(Object.entries<unknown>(input ?? {}));
  const path = pattern.replace(/:(\w+)/g, (_, name: string) => {
    const value = String(fields.get(name));
    fields.delete(name);
    return encodeURIComponent(value);
  });
  if (method !== "GET" && method !== "DELETE") {
    return { method, url: path, body: input && Object.fromEntries(fields) };
  }
  const query = new URLSearchParams();
  for (const [key, value] of fields) {
    for (const item of [value ?? []].flat()) query.append(key, String(item));
  }
  return { method, url: query.size === 0 ? path : `${path}?${query.toString()}` };
}
