import type { Duplex } from "node:stream";
import type { SessionFields } from "../audit/log.js";
import { formatAddress, type Peer } from "../common/address.js";
import type { Identity } from "../policy/identity.js";
import { parametersAsText, type StartupRequest } from "./startup-request.js";

export type AccessThrough = "proxy_service" | "webui";

/** Someone whom the server itself has authenticated. What they hold can change while they are connected. */
export interface Login {
  /** As it is at this moment. */
  readonly identity: Identity;
  readonly ended?: AbortSignal;
  /** Calls back when either of the two changes. The result takes that off again. */
  readonly watch?: (watcher: () => void) => () => void;
}

/** A client that has sent its startup packet. Nothing about it has been checked yet. */
export interface Arrival {
  readonly sid: string;
  readonly client: Duplex;
  readonly peer: Peer;
  readonly accessThrough: AccessThrough;
  readonly request: StartupRequest;
  /** In place of a certificate. */
  readonly login?: Login;
}

export function addressKeys({ peer }: Arrival): { "addr.remote": string; "addr.local": string } {
  return { "addr.remote": formatAddress(peer.remote), "addr.local": formatAddress(peer.local) };
}

/** The keys of `db.session.start` that a refusal has too. */
export function startKeys(arrival: Arrival): ReturnType<typeof addressKeys> & {
  event: "db.session.start";
  access_through: AccessThrough;
  startup_parameters: Record<string, string>;
} {
  return {
    event: "db.session.start",
    ...addressKeys(arrival),
    access_through: arrival.accessThrough,
    startup_parameters: parametersAsText(arrival.request),
  };
}

/** What the client asked for, as the keys of every event of its session. */
export function requestedFields({ sid, request }: Arrival, identity?: Identity): SessionFields {
  return {
    sid,
    user: identity?.user ?? "",
    user_id: identity?.personId,
    impersonator: identity?.impersonator,
    impersonator_id: identity?.impersonatorId,
    access_requests: identity?.accessRequests,
    with_mfa: identity?.sessionMfa?.device,
    db_service: identity?.route?.service ?? "",
    db_uri: "",
    db_name: request.dbName,
    db_user: request.dbUser,
  };
}
