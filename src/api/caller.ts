import { formatAddress, type Peer } from "../common/address.js";
import type { WebSession } from "../identity/web-sessions.js";
import type { Access } from "../policy/access.js";

/** Where a request comes from. */
export interface Client {
  readonly peer: Peer;
  readonly userAgent: string | undefined;
  /** Unchecked, as it was sent. */
  readonly mfaProof?: string;
}

/** Who sent a request, with their roles as they stood when it arrived. */
export interface Caller extends Client {
  readonly access: Access;
  /** Set when the caller came with a cookie. */
  readonly webSession?: WebSession;
  /** The ID of the device that confirmed this request. */
  readonly mfaDevice?: string;
}

interface ActorFields {
  user: string;
  user_kind: 1 | 3;
  impersonator?: string;
  access_requests?: string[];
  with_mfa?: string;
  "addr.remote": string;
}

/** The keys by which an audit event names who acted. */
export function actorFields({ access: { identity }, peer, mfaDevice }: Caller): ActorFields {
  return {
    user: identity.user,
    user_kind: identity.kind === "system" ? 3 : 1,
    impersonator: identity.impersonator,
    access_requests: identity.accessRequests.length > 0 ? [...identity.accessRequests] : undefined,
    with_mfa: mfaDevice,
    "addr.remote": formatAddress(peer.remote),
  };
}
