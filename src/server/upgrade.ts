import type { Logger } from "../common/logger.js";
import type { Config } from "../config/load.js";
import { upgradeSharedDatabase } from "../store/postgres/schema.js";
import type { Upgrade } from "../store/schema-version.js";
import { upgradeSqliteStore } from "../store/sqlite-schema.js";
import { memberPath, storePath } from "./data-folder.js";

/** Brings an older release's stores up to date, and refuses a newer one's. The folder is claimed. */
export async function upgradeStores(
  dataDir: string,
  { storage }: Config,
  logger: Logger,
): Promise<void> {
  const report = (upgrade: Upgrade | undefined): void => {
    if (upgrade !== undefined) logger.info(upgrade, "upgraded the store");
  };
  // This comes first, as it refuses while other servers run, and the folder must then stay as it is.
  if (storage !== undefined) report(await upgradeSharedDatabase(storage.access, dataDir));
  report(await upgradeSqliteStore(storePath(dataDir)));
  report(await upgradeSqliteStore(memberPath(dataDir)));
}
