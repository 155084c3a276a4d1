import { AUDIT_CHECKPOINTS, AUDIT_CURSORS } from "../../audit/records.js";
import { SSO_TICKETS } from "../../identity/sso/tickets.js";
import { WEB_SESSIONS } from "../../identity/web-sessions.js";
import { requireRule } from "../../policy/rules.js";
import { formatBackup, RELEASE_CHUNKS, RELEASES } from "../../store/backup.js";
import { actorFields } from "../caller.js";
import type { ApiContext } from "../context.js";
import { underRule } from "../mfa/admin-actions.js";
import { route, type App } from "../route.js";

/** These describe one server's files and browsers at one moment, or are large and can be added again. */
const LEFT_OUT = [
  AUDIT_CHECKPOINTS,
  AUDIT_CURSORS,
  WEB_SESSIONS,
  SSO_TICKETS,
  RELEASES,
  RELEASE_CHUNKS,
];

export function backupRoutes(app: App, { store, audit }: ApiContext): void {
  route(
    app,
    {
      method: "POST",
      path: "/v1/backup",
      summary: "Back up the server's state, with the CAs' private keys",
      adminAction: underRule("backup", "create"),
      produces: "application/json",
    },
    async ({ caller }) => {
      requireRule(caller.access, "backup", "create");
      await audit.log.record({ event: "backup.create", ...actorFields(caller) });
      return formatBackup(
        (await store.dump()).filter(({ collection }) => !LEFT_OUT.includes(collection)),
      );
    },
  );
}
