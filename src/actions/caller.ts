import type { EventOf } from "../audit/events/types.js";
import type { Actor } from "../audit/resource-changes.js";
import { formatAddress, type Peer } from "../common/address.js";
import type { WebSession } from "../identity/web-sessions.js";
import type { Access } from "../policy/access.js";
import { mayAllowRule, ruleRefusal } from "../policy/rules.js";
import type { Verb } from "../resources/kinds/verbs.js";

/** Where a call comes from, as its door tells it. */
export interface Client {
  readonly peer: Peer;
  readonly userAgent: string | undefined;
  /** The name under which it reached this server. */
  readonly host: string;
  /** Unchecked, as it was sent. */
  readonly mfaProof?: string;
  /** What is asked: in words that follow "to", and in full. A second factor serves just that. */
  readonly describeCall: () => { purpose: string; text: string };
  /** For long work. It aborts when the caller goes or the server stops. */
  readonly signal: () => AbortSignal;
}

/** Who makes a call, with their roles as they stood when it arrived. */
export interface Caller extends Client {
  readonly access: Access;
  /** Set when the caller came with a cookie. */
  readonly webSession?: WebSession;
  /** The ID of the device that confirmed this call. */
  readonly mfaDevice?: string;
  /** Hears that ID, for an event that is not the action's own. */
  readonly onConfirmed?: (mfaDevice: string) => void;
}

export function actorOf({
  access: { identity },
  peer,
  mfaDevice,
}: Pick<Caller, "peer" | "mfaDevice"> & { access: Pick<Access, "identity"> }): Actor {
  return {
    user: identity.user,
    user_id: identity.personId,
    user_kind: identity.kind === "system" ? 3 : 1,
    impersonator: identity.impersonator,
    impersonator_id: identity.impersonatorId,
    access_requests: identity.accessRequests.length > 0 ? identity.accessRequests : undefined,
    with_mfa: mfaDevice,
    ...remoteOf({ peer }),
  };
}

export function remoteOf({ peer }: Pick<Client, "peer">): { "addr.remote": string } {
  return { "addr.remote": formatAddress(peer.remote) };
}

/** Comes before the subject is known. A listing then asks about each item. */
export function requireSomeRule({ access }: Caller, resource: string, verb: Verb): void {
  if (!mayAllowRule(access, resource, verb)) throw ruleRefusal(resource, verb);
}

export type LoginAttempt = Omit<EventOf<"user.login">, "success">;

export function loginAttempt(client: Client, user: string, method: string): LoginAttempt {
  return { event: "user.login", user, user_agent: client.userAgent, ...remoteOf(client), method };
}
