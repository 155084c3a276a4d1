import type { AuditLog } from "../audit/log.js";
import type { Outbox } from "../audit/outbox.js";
import type { AuditService } from "../audit/service.js";
import type { Logger } from "../common/logger.js";
import type { Input, Output, Route, SpecOf } from "../contract/routes.js";
import type { Fleet } from "../fleet/fleet.js";
import type { Authorities } from "../identity/authorities.js";
import type { SecondFactors } from "../identity/mfa/second-factors.js";
import type { Passwords } from "../identity/passwords.js";
import type { RequestNews } from "../identity/request-webhook.js";
import type { WebSessions } from "../identity/web-sessions.js";
import type { Provisioner } from "../provision/provisioner.js";
import type { HealthChecks } from "../proxy/health.js";
import type { DatabaseProxy } from "../proxy/proxy.js";
import type { Upstreams } from "../proxy/upstreams.js";
import type { AccessRequest } from "../resources/kinds.js";
import type { Registry } from "../store/registry.js";
import type { Servers } from "../store/servers.js";
import type { Store } from "../store/store.js";
import type { Releases } from "../updates/stored-releases.js";
import type { Caller, Client } from "./caller.js";
import type { Limits } from "./limits.js";

/** The parts of a running server. An action names those that it works with, and sees no others. */
export interface Parts {
  readonly store: Store;
  readonly servers: Servers;
  readonly registry: Registry;
  /** For a change: commits it together with its events. */
  readonly outbox: Outbox;
  /** For an event that comes with no change to the store. */
  readonly log: AuditLog;
  /** For reading the log. */
  readonly audit: AuditService;
  readonly authorities: Authorities;
  readonly passwords: Passwords;
  readonly mfa: SecondFactors;
  readonly webSessions: WebSessions;
  /** The demo's alone: the user whom each link logs in, by the digest of its token. */
  readonly loginLinks: Map<string, string> | undefined;
  readonly limits: Limits;
  readonly announce: (news: RequestNews, request: AccessRequest) => void;
  readonly proxy: DatabaseProxy;
  readonly upstreams: Upstreams;
  readonly fleet: Fleet;
  readonly provisioner: Provisioner;
  readonly health: HealthChecks;
  readonly releases: Releases;
  readonly clusterName: string;
  /** HOST:PORT, as people reach the proxy. A reload can change it. */
  readonly publicAddress: string;
  /** Aborts when the server begins to stop. */
  readonly stopping: AbortSignal;
  readonly logger: Logger;
}

export type Needs<Part extends keyof Parts> = Pick<Parts, Part>;

/** What it takes to make a change that may need a second factor. */
export type Changing = "registry" | "mfa" | "outbox" | "passwords";

export type CallerOf<R extends Route> = SpecOf<R> extends { public: true } ? Client : Caller;

export type ResultOf<R extends Route> =
  SpecOf<R> extends { produces: string }
    ? string | Uint8Array | AsyncIterable<Uint8Array>
    : // eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- so that it need not return
      Output<R> | (undefined extends Output<R> ? void : never);

/** One thing that a caller can do, with the input and the output that the contract gives it. */
export type Action<R extends Route, Part extends keyof Parts, Result = ResultOf<R>> = (
  parts: Needs<Part>,
  caller: CallerOf<R>,
  input: Input<R>,
) => Result | Promise<Result>;
