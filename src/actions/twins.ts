import { setImmediate as nextTurn } from "node:timers/promises";
import { nameSome } from "../common/name-some.js";
import type { Warning } from "../contract/provision.js";
import { capacitiesOf } from "../policy/capacities.js";
import { waysInto } from "../policy/listing.js";
import { addressOf } from "../policy/servers.js";
import type { Database } from "../resources/kinds.js";
import type { ResourceView } from "../resources/view.js";
import type { Needs } from "./action.js";

// Other db resources for the same server, which a report on one resource does not cover.

/** Those at the same address, and those that show the same certificate. */
export async function twinsOf(
  { health }: Needs<"health">,
  view: ResourceView,
  database: Database,
): Promise<Database[]> {
  const others = view.list("db").filter((each) => each !== database);
  const alike = new Set(
    others.length === 0 ? [] : await health.withCertificateOf(database, others),
  );
  return others.filter((each) => alike.has(each) || addressOf(each) === addressOf(database));
}

/** Names the people whom the twins let in. `users` are those that the report is about. */
export async function twinWarnings(
  parts: Needs<"health">,
  view: ResourceView,
  database: Database,
  users: readonly string[],
): Promise<Warning[]> {
  const warnings: Warning[] = [];
  for (const twin of await twinsOf(parts, view, database)) {
    const entering: string[] = [];
    for (const user of users) {
      if (capacitiesOf(view, user).some(({ access }) => waysInto(view, access, twin).length > 0))
        entering.push(user);
      await nextTurn();
    }
    if (entering.length === 0) continue;
    const { name } = twin.metadata;
    warnings.push({
      message: `db/${name} has this server's address or certificate, and lets in ${nameSome(entering, 10)}. What they hold that way is not listed: see \`postern access ls --db-service ${name}\``,
    });
  }
  return warnings;
}
