import { PosternError } from "../common/errors.js";
import { quote } from "../common/suggest.js";
import type { Database } from "../resources/kinds.js";
import type { ResourceView } from "../resources/view.js";
import type { Access } from "./access.js";
import { decide, SEE_LISTING, type Target } from "./decide.js";
import { sessionMfaDemand } from "./mfa.js";
import type { Provisioning } from "./reach.js";
import type { Doubts } from "./servers.js";
import { rolesWorthRequesting, type PartialTarget } from "./worth-requesting.js";

// The private member rules out literals and spread copies.
declare class Checked {
  private readonly brand: true;
}

/** Proof that a connection is allowed. It holds what was checked, which is what must be dialled. */
export type Grant = Checked &
  Readonly<{
    access: Access;
    database: Database;
    dbUser: string;
    dbName: string;
    replication: boolean;
    provisioning?: Provisioning;
    isByWildcard: boolean;
    doubts?: Doubts;
  }>;

/** The only source of a Grant. Throws `access_denied`, alike for unknown and forbidden databases. */
export function authorize(view: ResourceView, access: Access, target: Target): Grant {
  const decision = decide(view, access, target);
  if (decision.allowed) {
    const { database, dbUser, dbName, provisioning, isByWildcard, doubts } = decision;
    const { replication } = target;
    const demand = sessionMfaDemand(view, access, database, decision);
    if (demand !== undefined && access.identity.sessionMfa === undefined) {
      throw new PosternError(
        "access_denied",
        `access denied: ${demand} asks for MFA for each session on ${quote(target.service)} (require_session_mfa)`,
        "Connect with `postern db connect` or `postern proxy db --tunnel`, which ask for it.",
      );
    }
    const checked = {
      access,
      database,
      dbUser,
      dbName,
      replication,
      provisioning,
      isByWildcard,
      doubts,
    };
    return Object.freeze(checked) as Grant;
  }
  if (decision.isHidden === true) throw databaseRefusal(view, access, target);
  throw new PosternError(
    "access_denied",
    `access denied: ${decision.reason}`,
    requestHint(view, access, target) ?? decision.hint,
  );
}

/** The answer about a database that does not exist or that the person cannot see. */
export function databaseRefusal(
  view: ResourceView,
  access: Access,
  target: PartialTarget,
): PosternError {
  return new PosternError(
    "access_denied",
    `access denied: database ${quote(target.service)} does not exist, or your roles do not reach it`,
    requestHint(view, access, target) ?? SEE_LISTING,
  );
}

function requestHint(
  view: ResourceView,
  access: Access,
  target: PartialTarget,
): string | undefined {
  const [role, ...others] = rolesWorthRequesting(view, access, target);
  if (role === undefined) return undefined;
  const also = others.length === 0 ? "" : ` (or ${others.join(", ")})`;
  return `You can request the role ${role}${also}, which allows it: postern request create --roles ${role} --reason "..."`;
}
