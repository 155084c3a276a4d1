import type { PosternError } from "../../common/errors.js";
import type { Findings } from "../../identity/sso/verdict.js";
import type { ConnectorKind } from "../../resources/kinds/connector-fields.js";
import type { Client } from "../caller.js";
import type { ApiContext } from "../context.js";
import { loginEvent } from "../password-logins.js";

export function recordLogin(
  { audit }: ApiContext,
  client: Client,
  connector: { kind: ConnectorKind; name?: string },
  { name = "", claims, appliedRules, roles }: Partial<Findings>,
  failure?: PosternError,
): Promise<void> {
  return audit.log.record({
    ...loginEvent(client, name),
    method: connector.kind,
    connector_id: connector.name,
    success: failure === undefined,
    error: failure?.message,
    attributes: claims,
    applied_login_rules: appliedRules,
    user_roles: roles,
  });
}
