// Every route of the API. The server, the CLI and the web app all take their types from here.
import type { Static, TSchema } from "@sinclair/typebox";
import { ACCESS_ROUTES } from "./access.js";
import { AGENT_ROUTES } from "./agents.js";
import { AUDIT_ROUTES } from "./audit.js";
import { BROWSER_SESSION_ROUTES } from "./browser-sessions.js";
import { CERTIFICATE_ROUTES } from "./certificates.js";
import { CHANGE_ROUTES } from "./changes.js";
import { DATABASE_ROUTES } from "./databases.js";
import { LOCK_ROUTES } from "./locks.js";
import { LOGIN_ROUTES } from "./login.js";
import { MFA_ROUTES } from "./mfa.js";
import { PROVISION_ROUTES } from "./provision.js";
import { REQUEST_ROUTES } from "./requests.js";
import { RESOURCE_ROUTES } from "./resources.js";
import { Name, type RouteSpec } from "./schema.js";
import { SERVER_ROUTES } from "./servers.js";
import { SHELL_ROUTES } from "./shell.js";
import { SSO_ROUTES } from "./sso.js";
import { UPDATE_ROUTES } from "./updates.js";
import { USER_ROUTES } from "./users.js";

export const ROUTES = {
  ...SERVER_ROUTES,
  ...LOGIN_ROUTES,
  ...BROWSER_SESSION_ROUTES,
  ...SSO_ROUTES,
  ...MFA_ROUTES,
  ...CERTIFICATE_ROUTES,
  ...USER_ROUTES,
  ...DATABASE_ROUTES,
  ...PROVISION_ROUTES,
  ...SHELL_ROUTES,
  ...REQUEST_ROUTES,
  ...LOCK_ROUTES,
  ...RESOURCE_ROUTES,
  ...ACCESS_ROUTES,
  ...CHANGE_ROUTES,
  ...AUDIT_ROUTES,
  ...AGENT_ROUTES,
  ...UPDATE_ROUTES,
};

/** A method and a path, such as `DELETE /v1/users/:name`. */
export type Route = keyof typeof ROUTES;
export type SpecOf<R extends Route> = (typeof ROUTES)[R];

type ParamsIn<Path> = Path extends `${string}/:${infer Rest}`
  ? Rest extends `${infer Name}/${infer Tail}`
    ? Name | ParamsIn<`/${Tail}`>
    : Rest
  : never;

type Declared<Spec, Key extends PropertyKey, Otherwise> =
  Spec extends Record<Key, infer Schema extends TSchema> ? Static<Schema> : Otherwise;

/** The parameters of the route's path, and the fields of its query or its body. */
export type Input<R extends Route> = {
  [Name in ParamsIn<R>]: SpecOf<R> extends { params: infer Params }
    ? Declared<Params, Name, string>
    : string;
} & Declared<SpecOf<R>, "query", unknown> &
  Declared<SpecOf<R>, "body", unknown>;

/** The route's JSON answer, or one line of it. */
export type Output<R extends Route> =
  | Declared<SpecOf<R>, "response", undefined>
  | (SpecOf<R> extends { mayBeEmpty: true } ? undefined : never);

/** The schema of each parameter in the route's path. */
export function paramsOf(route: Route): Record<string, TSchema> {
  const { params }: RouteSpec = ROUTES[route];
  const names = Array.from(route.matchAll(/:(\w+)/g), ([, name = ""]) => name);
  return Object.fromEntries(names.map((name) => [name, params?.[name] ?? Name]));
}
