import { HOUR, parseDuration } from "../common/duration.js";
import type { ResourceView } from "../resources/view.js";
import type { BoundRole } from "./bound-role.js";

const DEFAULT_SESSION_TTL = 30 * HOUR;

/** Times are in milliseconds, and 0 is no limit. The cluster's settings are merged in. */
export interface AccessOptions {
  readonly maxSessionTtl: number;
  readonly clientIdleTimeout: number;
  readonly disconnectExpiredCert: boolean;
  readonly maxConnections: number;
  readonly pinSourceIp: boolean;
}

export function mergeOptions(view: ResourceView, roles: readonly BoundRole[]): AccessOptions {
  const all = roles.map(({ options }) => options);
  const strictest = (limits: number[]): number =>
    limits.reduce(
      (least, limit) => (limit > 0 && (least === 0 || limit < least) ? limit : least),
      0,
    );
  const milliseconds = (text: string | undefined): number =>
    text === undefined ? 0 : parseDuration(text);
  const idleTimeouts = [view.setting("cluster_networking_config").spec, ...all];
  const disconnects = [view.setting("cluster_auth_preference").spec, ...all];
  return {
    maxSessionTtl:
      strictest(all.map((each) => milliseconds(each.max_session_ttl) || DEFAULT_SESSION_TTL)) ||
      DEFAULT_SESSION_TTL,
    clientIdleTimeout: strictest(
      idleTimeouts.map((each) => milliseconds(each.client_idle_timeout)),
    ),
    disconnectExpiredCert: disconnects.some((each) => each.disconnect_expired_cert === true),
    maxConnections: strictest(all.map((each) => each.max_connections ?? 0)),
    pinSourceIp: all.some((each) => each.pin_source_ip === true),
  };
}
