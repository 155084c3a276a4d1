import type { Access } from "../../policy/access.js";
import type { Provisioning } from "../../policy/authorize.js";
import { decide, type Decision } from "../../policy/decide.js";
import { provisioningOf, rolesReaching } from "../../policy/reach.js";
import type { Database } from "../../resources/kinds.js";
import type { ResourceView } from "../../resources/view.js";

/** What policy would say to a connection. It opens nothing. */
export function decisionOn(
  view: ResourceView,
  access: Access,
  database: Database,
  dbName: string,
  dbUser = access.identity.user,
): Decision {
  return decide(view, access, {
    service: database.metadata.name,
    dbName,
    dbUser,
    replication: false,
  });
}

export function provisioningOn(access: Access, database: Database): Provisioning | undefined {
  return provisioningOf(access, rolesReaching(access, database));
}
