import { formatAddress } from "../common/address.js";
import { codeOf, PosternError, toPosternError } from "../common/errors.js";
import type { LoginRequest } from "../contract/login.js";
import { newLogin } from "../identity/issuing.js";
import type { Device } from "../identity/mfa/records.js";
import type { Access } from "../policy/access.js";
import { requireAuditLog } from "./audited.js";
import type { Client } from "./caller.js";
import type { ApiContext } from "./context.js";
import { deviceFields } from "./mfa/challenges.js";
import { secondFactorAtLogin } from "./mfa/login.js";
import { RateLimit } from "./rate-limit.js";

const FAILURES_PER_MINUTE = 60;
/** A challenge is no failure, and a wrong answer to one is recorded where it is judged. */
const NOT_RECORDED_HERE = ["too_many", "mfa_required", "mfa_failed"];

/** The one way in by password, for the CLI and the web app alike. */
export class PasswordLogins {
  private readonly failures = new RateLimit(FAILURES_PER_MINUTE, "failed logins");

  constructor(private readonly context: ApiContext) {}

  async logIn(
    client: Client,
    {
      user,
      password,
      second_factor_token,
    }: Pick<LoginRequest, "user" | "password" | "second_factor_token">,
    wish: { ttl?: number; accessRequests?: string[] } = {},
  ): Promise<Access> {
    const { registry, passwords, audit } = this.context;
    const clientIp = client.peer.remote.host;
    requireAuditLog(this.context);
    // Taken first and given back on success, so that parallel guesses are counted too.
    const giveBack = this.failures.take(clientIp);
    const event = { ...loginEvent(client, user), method: "local" };
    let access: Access;
    let device: Device | undefined;
    try {
      if (!registry.setting("cluster_auth_preference").spec.allow_local_auth) throw switchedOff();
      const person = await passwords.verify(user, password);
      giveBack();
      // Once before the second factor too, so that a locked user is asked for none and enrols none.
      newLogin(registry, user, { ...wish, clientIp });
      device = await secondFactorAtLogin(this.context, client, person, second_factor_token);
      access = newLogin(registry, user, { ...wish, clientIp, mfaDevice: device?.id });
    } catch (error) {
      if (NOT_RECORDED_HERE.includes(codeOf(error) ?? "")) throw error;
      await audit.log.record({ ...event, success: false, error: toPosternError(error).message });
      throw error;
    }
    const mfa_device = device && deviceFields(device);
    await audit.log.record({ ...event, success: true, user_roles: access.roleNames, mfa_device });
    return access;
  }
}

export function loginEvent(
  { peer, userAgent }: Client,
  user: string,
): { event: "user.login"; user: string; user_agent?: string; "addr.remote": string } {
  return {
    event: "user.login",
    user,
    user_agent: userAgent,
    "addr.remote": formatAddress(peer.remote),
  };
}

function switchedOff(): PosternError {
  return new PosternError(
    "access_denied",
    "access denied: password login is switched off (allow_local_auth)",
    "Use single sign-on (`postern login --auth NAME`), or ask an administrator for an identity file.",
  );
}
