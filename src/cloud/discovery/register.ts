import { databaseKeys } from "../../audit/database-keys.js";
import { PosternError } from "../../common/errors.js";
import { idOf } from "../../resources/kinds.js";
import { DISCOVERY, type Parts } from "./parts.js";
import { reconcile } from "./reconcile.js";
import type { Survey } from "./survey.js";

/** Brings the db resources into line with a survey, and records each change. */
export async function registerDatabases(
  { registry, audit, logger }: Parts,
  survey: Survey,
  group: string | undefined,
): Promise<void> {
  const existing = registry.list("db");
  const { put, remove, skipped } = reconcile(existing, survey, group);
  for (const each of skipped) logger.warn(each, "a discovered database cannot be registered");

  const revisions = new Map(existing.map(({ metadata }) => [metadata.name, metadata.revision]));
  const changes = await registry.apply({
    put,
    remove: remove.map(idOf),
    replace: true,
    discovered: true,
    actor: DISCOVERY.user,
    // The next poll would undo a revert.
    skipJournal: true,
    guard() {
      const failure = audit.log.failure();
      if (failure !== undefined) throw failure;
      for (const { name } of [...put, ...remove].map(idOf)) {
        if (registry.get("db", name)?.metadata.revision === revisions.get(name)) continue;
        throw new PosternError(
          "conflict",
          `db/${name} changed meanwhile`,
          "The next poll sees it.",
        );
      }
    },
  });
  await Promise.all(
    changes.map(({ name, action, after }) => {
      const keys = { ...DISCOVERY, name, updated_by: DISCOVERY.user };
      if (after?.kind !== "db") return audit.log.record({ event: "db.delete", ...keys });
      const event = action === "created" ? "db.create" : "db.update";
      return audit.log.record({ event, ...keys, ...databaseKeys(after) });
    }),
  );
}
