import { changeResources } from "../../audit/resource-changes.js";
import { PosternError } from "../../common/errors.js";
import { idOf } from "../../resources/kinds.js";
import { DISCOVERY, type DiscoveryParts } from "./parts.js";
import { reconcile } from "./reconcile.js";
import type { Survey } from "./survey.js";

/** Brings the db resources into line with a survey, and records each change. */
export async function registerDatabases(
  { registry, outbox, logger }: DiscoveryParts,
  survey: Survey,
  group: string | undefined,
): Promise<void> {
  const existing = registry.list("db");
  const { put, remove, skipped } = reconcile(existing, survey, group);
  for (const each of skipped) logger.warn(each, "a discovered database cannot be registered");

  const revisions = new Map(existing.map(({ metadata }) => [metadata.name, metadata.revision]));
  await outbox.transact(async (transaction) => {
    await registry.hold(transaction);
    for (const { name } of [...put, ...remove].map(idOf)) {
      if (registry.get("db", name)?.metadata.revision === revisions.get(name)) continue;
      throw new PosternError("conflict", `db/${name} changed meanwhile`, "The next poll sees it.");
    }
    await changeResources(transaction, registry, DISCOVERY, {
      put,
      remove: remove.map(idOf),
      replace: true,
      discovered: true,
      // The next poll would undo a revert.
      skipJournal: true,
    });
  });
}
