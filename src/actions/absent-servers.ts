// What a caller is told while a server may have sessions that this one neither sees nor reaches.
import type { Route } from "../contract/routes.js";
import type { Access } from "../policy/access.js";
import { mayAllowRule } from "../policy/rules.js";
import type { Needs } from "./action.js";

const MAX_NAMED = 5;
const DOUBT =
  "may still have sessions, which are not listed and which a change may not have reached";

/** The changes that can end a session. */
export const ENDING_ROUTES: readonly Route[] = [
  "POST /v1/locks",
  "POST /v1/resources",
  "DELETE /v1/resources/:kind/:name",
  "POST /v1/changes/:id/revert",
  "PATCH /v1/users/:name",
  "DELETE /v1/users/:name",
  "POST /v1/users/:name/reset",
  "DELETE /v1/users/:name/mfa",
  "POST /v1/requests/:id/reviews",
  "POST /v1/requests/:id/resolution",
  "DELETE /v1/requests/:id",
];

/** Undefined if every server is either live or has shut down. Never rejects. */
export async function absenceWarning(
  { servers }: Needs<"servers">,
  access: Access,
): Promise<string | undefined> {
  const absent = await servers.absent();
  if (absent === undefined) return `this server is cut off from its cluster. Others ${DOUBT}.`;
  if (absent.length === 0) return undefined;
  const showsHosts = mayAllowRule(access, "proxy", "list");
  const names = absent
    .slice(0, MAX_NAMED)
    .map(
      ({ id, host, seen }) =>
        `${id}${showsHosts ? ` on ${host}` : ""} (last seen ${seen.toISOString()})`,
    );
  if (absent.length > MAX_NAMED) names.push(`and ${absent.length - MAX_NAMED} more`);
  return absent.length === 1
    ? `the server ${names.join()} has dropped out without shutting down. It ${DOUBT}.`
    : `the servers ${names.join(", ")} have dropped out without shutting down. They ${DOUBT}.`;
}
