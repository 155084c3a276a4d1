import { formatAddress } from "../../common/address.js";
import { toPosternError } from "../../common/errors.js";
import type { Vouched } from "../../identity/sso/provider.js";
import { rememberSession } from "../../identity/sso/single-logout.js";
import { logInTemporarily, type SsoWish } from "../../identity/sso/temporary-users.js";
import { judge, type Findings } from "../../identity/sso/verdict.js";
import type { Access } from "../../policy/access.js";
import type { Connector } from "../../resources/connectors.js";
import { requireAuditLog } from "../audited.js";
import type { Client } from "../caller.js";
import type { ApiContext } from "../context.js";
import { recordLogin } from "./events.js";

export interface VouchedLogin {
  readonly connector: Connector;
  readonly returnUrl: string;
  readonly vouched: Vouched;
}

/** The one way in for someone whom a provider has vouched for, for the CLI and the web app alike. */
export async function logInVouched(
  context: ApiContext,
  client: Client,
  { connector, returnUrl, vouched }: VouchedLogin,
  wish: Pick<SsoWish, "ttl" | "accessRequests"> = {},
): Promise<Access> {
  const { registry, store, audit } = context;
  const id = { kind: connector.kind, name: connector.metadata.name };
  const findings: Findings = { warnings: [] };
  requireAuditLog(context);
  let login: Awaited<ReturnType<typeof logInTemporarily>>;
  try {
    login = await logInTemporarily(
      context,
      connector,
      judge(registry, connector, vouched, findings),
      { ...wish, clientIp: client.peer.remote.host, sessionEnd: vouched.sessionEnd },
    );
  } catch (error) {
    await recordLogin(context, client, id, findings, toPosternError(error));
    throw error;
  }

  const { access, changes } = login;
  for (const { action, name, after } of changes) {
    const remote = formatAddress(client.peer.remote);
    const fields = { user: "system", user_kind: 3, "addr.remote": remote, name } as const;
    if (action === "deleted") {
      await audit.log.record({ event: "user.delete", ...fields });
      continue;
    }
    await audit.log.record({
      event: action === "created" ? "user.create" : "user.update",
      ...fields,
      expires: after?.metadata.expires,
      roles: findings.roles ?? [],
      connector: id.name,
    });
  }
  await recordLogin(context, client, id, findings);
  const session = vouched.samlSession;
  if (session)
    await rememberSession(store, access.identity, { connector: id.name, returnUrl, session });
  return access;
}
