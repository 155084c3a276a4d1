import { Fields, Name } from "../../contract/schema.js";
import { newLogin } from "../../identity/issuing.js";
import { digestOf, newToken } from "../../identity/tokens.js";
import type { ApiContext } from "../context.js";
import { loginEvent } from "../password-logins.js";
import { publicRoute, type App } from "../route.js";
import { startWebSession } from "./browser-sessions.js";

const PATH = "/v1/webapi/sessions/link";

/** For the demo: links that log a user in, once each. The result makes the path of one. */
export function loginLinkRoute(app: App, context: ApiContext): (user: string) => string {
  const users = new Map<string, string>();

  publicRoute(
    app,
    {
      method: "GET",
      path: `${PATH}/:token`,
      summary: "Log in to the demo",
      params: Fields({ token: Name }),
    },
    async ({ client, params, reply }) => {
      const digest = digestOf(params.token);
      const user = users.get(digest);
      // A used link leads to the app too, where the first visit's cookie still works.
      if (user !== undefined) {
        users.delete(digest);
        const access = newLogin(context.registry, user, { clientIp: client.peer.remote.host });
        await context.audit.log.record({
          ...loginEvent(client, user),
          method: "link",
          success: true,
        });
        await startWebSession(context, access, reply);
      }
      reply.redirect("/web/", 303);
    },
  );

  return (user) => {
    const token = newToken();
    users.set(digestOf(token), user);
    return `${PATH}/${token}`;
  };
}
