import { formatAddress } from "../../common/address.js";
import { InvitationAcceptance, InvitationInfo } from "../../contract/login.js";
import { Fields, Name } from "../../contract/schema.js";
import { requireAuditLog } from "../audited.js";
import type { ApiContext } from "../context.js";
import { publicRoute, type App } from "../route.js";

const invitation = {
  path: "/v1/webapi/invitations/:token",
  params: Fields({ token: Name }),
  response: InvitationInfo,
};

export function invitationRoutes(app: App, context: ApiContext): void {
  const { passwords, audit } = context;

  publicRoute(
    app,
    { ...invitation, method: "GET", summary: "Whom an invitation is for" },
    async ({ params }) => {
      const { user, expires } = await passwords.invitation(params.token);
      return { user: user.metadata.name, expires: expires.toISOString() };
    },
  );

  publicRoute(
    app,
    {
      ...invitation,
      method: "POST",
      summary: "Accept an invitation by choosing a password",
      body: InvitationAcceptance,
    },
    async ({ client, params, body }) => {
      requireAuditLog(context);
      const { user, expires } = await passwords.accept(params.token, body.password);
      await audit.log.record({
        event: "user.password_change",
        user: user.metadata.name,
        "addr.remote": formatAddress(client.peer.remote),
      });
      return { user: user.metadata.name, expires: expires.toISOString() };
    },
  );
}
