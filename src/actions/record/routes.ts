// What the log says of each route, beside the events that its action records with a change.
import type { Input, Output, Route } from "../../contract/routes.js";
import { inFiles, named, type Tried } from "./tried.js";

/** Of a call that was refused before its body was read, only the path and the query are known. */
type Known<R extends Route> = Partial<Input<R>>;

export interface Recorded<R extends Route> {
  /** A refusal is on record for each. The two kinds of read also have an event when they are answered. */
  readonly is: "change" | "secret.read" | "audit.read";
  /** For a route that is sensitive only with some input. */
  readonly when?: (input: Known<R>) => boolean;
  /** It answers someone who lacks the right as if there were no such thing. */
  readonly hides?: true;
  /** Its action records each answer by itself. */
  readonly hasOwnEvent?: true;
  readonly tried?: (input: Known<R>) => Tried;
  /** For `secret.read`: what the answer holds, each as `KIND/NAME`. */
  readonly given?: (output: Output<R>) => string[];
}

/**
 * A `public` route has no caller, and a way in records its own failures. A `plain` one changes
 * nothing, and shows neither secrets nor statements.
 */
export type RouteClass<R extends Route> = "public" | "plain" | Recorded<R>;

const CHANGE = { is: "change" } as const;
const LOG = { is: "audit.read" } as const;
const WITH_SECRETS = {
  is: "secret.read",
  when: ({ with_secrets }: { with_secrets?: boolean }) => with_secrets === true,
  tried: ({ kind = "", name }: { kind?: string; name?: string }) => named(kind, name),
} as const;

const nameOf = ({ kind, metadata }: { kind: string; metadata: { name: string } }): string =>
  `${kind}/${metadata.name}`;
const changeOfSome = (kind: string) => ({ ...CHANGE, tried: (): Tried => named(kind) }) as const;
const changeOf = (kind: string) =>
  ({
    is: "change",
    tried: ({ name, id, sid, roles }: Partial<Record<"name" | "id" | "sid", string>> & Tried) => ({
      ...named(kind, name ?? id ?? sid),
      roles,
    }),
  }) as const;
const OF_REQUEST = { ...changeOf("access_request"), hides: true } as const;
const OF_RECORDING = { ...changeOf("session"), ...LOG, hides: true } as const;

export const ROUTE_CLASSES: { readonly [R in Route]: RouteClass<R> } = {
  "GET /v1/openapi.json": "public",
  "GET /healthz": "public",
  "GET /readyz": "public",
  "GET /v1/servers": "plain",
  "POST /v1/backup": changeOfSome("backup"),

  "GET /v1/webapi/ping": "public",
  "POST /v1/login": "public",
  "POST /v1/logout": CHANGE,
  "GET /v1/whoami": "plain",
  "PUT /v1/password": CHANGE,
  "GET /v1/webapi/invitations/:token": "public",
  "POST /v1/webapi/invitations/:token": "public",
  "POST /v1/webapi/sessions/web": "public",
  "GET /v1/webapi/sessions/web": "plain",
  "DELETE /v1/webapi/sessions/web": CHANGE,
  "GET /v1/webapi/sessions/link/:token": "public",
  "PUT /v1/webapi/sessions/web/requests": {
    ...CHANGE,
    tried: ({ access_requests = [] }) => named("access_request", ...access_requests),
  },

  "POST /v1/sso/logins": "public",
  "POST /v1/sso/logins/certificate": "public",
  "POST /v1/sso/tests": {
    ...CHANGE,
    tried: ({ file }) => inFiles(file ? [{ ...file, encoding: "base64" }] : []),
  },
  "POST /v1/sso/tests/result": "public",
  "GET /v1/sso/saml/export": "plain",
  "GET /v1/webapi/sso/login": "public",
  "GET /v1/webapi/sso/finish": "public",
  "GET /v1/webapi/oidc/callback": "public",
  "GET /v1/webapi/github/callback": "public",
  "POST /v1/webapi/saml/acs": "public",
  "POST /v1/webapi/saml/acs/:connector": "public",
  "GET /v1/webapi/saml/slo": "public",
  "POST /v1/webapi/saml/slo": "public",

  "POST /v1/mfa/challenges": CHANGE,
  "POST /v1/mfa/answers": "public",
  "GET /v1/mfa/ceremonies/:id": "public",
  "GET /v1/mfa/devices": "plain",
  "POST /v1/mfa/devices": changeOf("mfa_device"),
  "DELETE /v1/mfa/devices/:name": changeOf("mfa_device"),

  "POST /v1/certificates/user": {
    ...CHANGE,
    tried: ({ user, route, access_requests = [], roles }) => ({
      resources: [
        ...(user === undefined ? [] : [`user/${user}`]),
        ...(route === undefined ? [] : [`db/${route.db_service}`]),
        ...access_requests.map((id) => `access_request/${id}`),
      ],
      roles,
    }),
  },
  "POST /v1/certificates/database-server": {
    ...CHANGE,
    tried: () => named("cert_authority", "db"),
  },
  "GET /v1/authorities/:type": "plain",
  "POST /v1/authorities/:type/rotation": {
    ...CHANGE,
    tried: ({ type }) => named("cert_authority", type),
  },

  "GET /v1/users": "plain",
  "POST /v1/users": changeOf("user"),
  "PATCH /v1/users/:name": changeOf("user"),
  "DELETE /v1/users/:name": changeOf("user"),
  "POST /v1/users/:name/reset": changeOf("user"),
  "GET /v1/users/:name/mfa": "plain",
  "DELETE /v1/users/:name/mfa": changeOf("user"),

  "GET /v1/databases": "plain",
  "GET /v1/databases/:name/objects": "plain",
  "GET /v1/databases/:name/permissions": "plain",
  "GET /v1/databases/:name/access": "plain",
  "GET /v1/databases/:name/check": "plain",
  // Once the socket is open, the proxy records what it refuses.
  "GET /v1/webapi/sites/:site/databases/term": CHANGE,

  "GET /v1/requests": "plain",
  "GET /v1/requests/:id": "plain",
  "POST /v1/requests": changeOf("access_request"),
  "POST /v1/requests/:id/reviews": OF_REQUEST,
  "POST /v1/requests/:id/resolution": OF_REQUEST,
  "DELETE /v1/requests/:id": OF_REQUEST,

  "GET /v1/locks": "plain",
  "POST /v1/locks": {
    ...CHANGE,
    tried: ({ target = {} }) => ({
      resources: ["lock", ...Object.entries(target).map((pair) => pair.join("/"))],
    }),
  },
  "DELETE /v1/locks/:name": changeOf("lock"),

  "GET /v1/resources/:kind": {
    ...WITH_SECRETS,
    given: ({ resources }) => resources.map(nameOf),
  },
  "GET /v1/resources/:kind/:name": {
    ...WITH_SECRETS,
    given: ({ resource }) => [nameOf(resource)],
  },
  "POST /v1/resources": {
    ...CHANGE,
    tried: ({ files = [], dry_run }) => ({ ...inFiles(files), dry_run }),
  },
  "DELETE /v1/resources/:kind/:name": {
    ...CHANGE,
    tried: ({ kind = "", name, dry_run }) => ({ ...named(kind, name), dry_run }),
  },
  "GET /v1/access/explain": "plain",
  "GET /v1/access": "plain",
  "GET /v1/access/narrowed": "plain",
  // A diff never shows a secret.
  "GET /v1/changes": "plain",
  "GET /v1/changes.csv": "plain",
  "GET /v1/changes/:id": "plain",
  "POST /v1/changes/:id/revert": changeOf("change"),

  "GET /v1/audit/events": LOG,
  "GET /v1/audit/export": LOG,
  "GET /v1/audit/tail": LOG,
  "GET /v1/audit/activity": LOG,
  "GET /v1/audit/status": "plain",
  // It shows no event, but its result is what the web app then shows to everyone.
  "POST /v1/audit/verify": CHANGE,
  "GET /v1/sessions": "plain",
  "DELETE /v1/sessions/:sid": { ...changeOf("session"), hides: true },
  "GET /v1/recordings": LOG,
  "GET /v1/recordings/:sid": OF_RECORDING,
  "GET /v1/recordings/:sid/events": { ...OF_RECORDING, hasOwnEvent: true },

  "POST /v1/tokens": changeOfSome("token"),
  "GET /v1/tokens": {
    is: "secret.read",
    tried: () => named("token"),
    given: ({ tokens }) => tokens.map(({ id }) => `token/${id}`),
  },
  // The name in its path can be the token itself.
  "DELETE /v1/tokens/:name": changeOfSome("token"),
  "POST /v1/agents/join": "public",
  "GET /v1/agents": "plain",
  "DELETE /v1/agents/:name": changeOf("agent"),
  "GET /v1/webapi/scripts/:name": "public",

  "GET /v1/webapi/find": "public",
  "GET /v1/webapi/releases/:name": "public",
  "GET /v1/releases": "plain",
  "POST /v1/releases": changeOfSome("release"),
  "DELETE /v1/releases/:name": changeOf("release"),
  "POST /v1/agents/updates": "public",
};
