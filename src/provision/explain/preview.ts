import { setImmediate as yieldToOthers } from "node:timers/promises";
import { nameSome } from "../../common/name-some.js";
import { accountsOn, type Comparison } from "../../policy/impact.js";
import { managedIn } from "../../policy/servers.js";
import type { ResourceView } from "../../resources/view.js";
import { importRulesFor } from "../model/import-rules.js";
import { serverKey } from "../provisioned-server.js";
import type { Provisioner } from "../provisioner.js";
import { loginsTo } from "./logins.js";
import { objectChanges, unreadObjects, type Answer, type ObjectChanges } from "./object-changes.js";

const MAX_SERVERS = 20;

/** The changes on objects, for the servers on which there may be any. */
export async function previewObjects(
  provisioner: Provisioner,
  [before, after]: readonly [ResourceView, ResourceView],
  people: readonly Comparison[],
): Promise<ObjectChanges> {
  const byName = new Map(people.map((person) => [person.user, person]));
  const reading: Promise<ObjectChanges>[] = [];
  const unknown: string[] = [];
  const unread: string[] = [];

  // Where a resource goes, or its admin user does, all is said by the connections that are lost.
  for (const now of managedIn(after)) {
    const service = now.metadata.name;
    const old = before.get("db", service);
    const answer = (view: ResourceView, side: 0 | 1): Answer => ({
      rules: importRulesFor(view.get("db", service) ?? now, view.list("db_object_import_rule")),
      loginsOf: (user, dbName) =>
        loginsTo(view, byName.get(user)?.states[side].capacities ?? [], { service, dbName }),
    });
    const answers = [answer(before, 0), answer(after, 1)] as const;
    const isSameServer = old !== undefined && serverKey(old) === serverKey(now);
    const concernsAll = !isSameServer || answers[0].rules.signature !== answers[1].rules.signature;

    const users = people
      .filter(({ isSame }) => concernsAll || !isSame || old !== now)
      .filter(({ states }) => {
        const [had, has] = states.map((state) => accountsOn(service, state));
        return had !== has || (concernsAll && has !== "");
      })
      .map(({ user }) => user);
    await yieldToOthers();
    if (users.length === 0) continue;
    if (!isSameServer) {
      unknown.push(
        unreadObjects(
          service,
          users,
          "a preview does not connect to a new address or as a new admin user",
        ),
      );
    } else if (reading.length === MAX_SERVERS) {
      unread.push(`db/${service}`);
    } else {
      reading.push(objectChanges(provisioner, before, old, users, answers));
    }
  }

  if (unread.length > 0) {
    unknown.push(
      `a preview reads ${MAX_SERVERS} servers at most, so gains and losses on the objects of ${nameSome(unread, 5)} are left out`,
    );
  }
  const outcomes = await Promise.all(reading);
  return {
    changes: outcomes.flatMap(({ changes }) => changes),
    unknown: [...outcomes.flatMap((each) => each.unknown), ...unknown],
  };
}
