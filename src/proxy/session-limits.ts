import { formatDuration } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import type { Access } from "../policy/access.js";

export interface Limit {
  /** Zero or less once it is reached. */
  readonly leftMs: number;
  readonly error: () => PosternError;
}

/** The time limit that a session will reach first, if it stays as idle as it is. */
export function nearestLimit(
  { identity, options }: Access,
  session: { started: Date; idleMs: number; idleMessage?: string },
): Limit {
  const { maxSessionTtl, clientIdleTimeout, disconnectExpiredCert } = options;
  const limits: Limit[] = [
    {
      leftMs: session.started.getTime() + maxSessionTtl - Date.now(),
      error: () =>
        new PosternError(
          "session_ended",
          `the session has lasted as long as max_session_ttl allows (${formatDuration(maxSessionTtl)})`,
          "Run `postern login` and connect again.",
        ),
    },
  ];
  if (disconnectExpiredCert) {
    // The minute of a certificate from MFA is the time to connect in, not the session's length.
    const expires = new Date(identity.sessionMfa?.deadline ?? identity.expires);
    limits.push({
      leftMs: expires.getTime() - Date.now(),
      error: () =>
        new PosternError(
          "session_ended",
          `the client certificate expired at ${expires.toISOString()}`,
          "Run `postern login` and connect again.",
        ),
    });
  }
  if (clientIdleTimeout > 0) {
    limits.push({
      leftMs: clientIdleTimeout - session.idleMs,
      error: () =>
        new PosternError(
          "idle_timeout",
          `the session was idle for longer than client_idle_timeout (${formatDuration(clientIdleTimeout)})`,
          session.idleMessage || "Connect again.",
        ),
    });
  }
  return limits.reduce((nearest, limit) => (limit.leftMs < nearest.leftMs ? limit : nearest));
}

/** A role's limit also binds a certificate that was issued before the limit was lowered. */
export function checkLoginAge({ identity, options }: Access): void {
  if (Date.now() - identity.issued.getTime() <= options.maxSessionTtl) return;
  throw new PosternError(
    "login_expired",
    `the login is older than max_session_ttl allows (${formatDuration(options.maxSessionTtl)})`,
    "Run `postern login` and connect again.",
  );
}

export function checkConnectionCount({ identity, options }: Access, open: number): void {
  if (options.maxConnections === 0 || open < options.maxConnections) return;
  throw new PosternError(
    "too_many",
    `"${identity.user}" already has as many connections as max_connections allows (${options.maxConnections})`,
    "Close one of them and connect again.",
  );
}
