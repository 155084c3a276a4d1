// What a change does to access that no list of today's gains and losses can show.
import { isDeepStrictEqual } from "node:util";
import { quote } from "../../common/suggest.js";
import { isConnector, listConnectors, writtenRoles } from "../../resources/connectors.js";
import { formatId, idOf, type Database, type Resource } from "../../resources/kinds.js";
import { expiryOf } from "../../resources/lifetime.js";
import type { ResourceView } from "../../resources/view.js";
import type { ResourceChange } from "../../store/plan.js";
import type { Needs } from "../action.js";
import { twinsOf } from "../twins.js";

export async function unweighedEffects(
  parts: Needs<"health">,
  change: ResourceChange,
  [old, now]: readonly [ResourceView, ResourceView],
): Promise<string[]> {
  const { kind, name, before, after } = change;
  const id = formatId(change);
  const resource = after ?? before;
  if (resource && (isConnector(resource) || kind === "login_rule")) {
    return [
      `${id} shapes each later login by single sign-on, and what people will get then is not known`,
    ];
  }
  if (before?.kind === "db") return onDatabase(parts, old, before, now.get("db", name));

  const [had, has] = [termsOf(before), termsOf(after)];
  const terms =
    had && has ? Object.keys(had).filter((key) => !isDeepStrictEqual(had[key], has[key])) : [];
  const givers =
    kind === "role" ? listConnectors(now).filter((each) => writtenRoles(each).includes(name)) : [];
  return [
    ...(terms.length > 0
      ? [`${id} changes the terms of access, which the list does not weigh: ${terms.join(", ")}`]
      : []),
    ...givers.map(
      (giver) =>
        `${formatId(idOf(giver))} gives ${id} at login, also to people who have no user now`,
    ),
  ];
}

async function onDatabase(
  parts: Needs<"health">,
  view: ResourceView,
  before: Database,
  after: Database | undefined,
): Promise<string[]> {
  const id = formatId(idOf(before));
  if (after && before.spec.uri !== after.spec.uri) {
    return [`${id} would name another address, and what its accounts may do there is not known`];
  }
  const admin = before.spec.admin_user?.name;
  if (!admin || admin === after?.spec.admin_user?.name) return [];
  return (await twinsOf(parts, view, before)).map(
    (twin) =>
      `${formatId(idOf(twin))} seems to be the server of ${id} too, and db_users: * there may come to reach ${quote(admin)}`,
  );
}

/** How hard a right is to get or to use, and how long it lasts. */
function termsOf(resource: Resource | undefined): Record<string, unknown> | undefined {
  if (resource?.kind === "user") return { expires: expiryOf(resource) };
  if (resource?.kind === "cluster_auth_preference")
    return { require_session_mfa: resource.spec.require_session_mfa };
  if (resource?.kind !== "role") return undefined;
  const { options = {}, allow: { request = {} } = {} } = resource.spec;
  const { require_session_mfa, pin_source_ip } = options;
  const { thresholds, max_duration, reason } = request;
  return { require_session_mfa, pin_source_ip, thresholds, max_duration, reason };
}
