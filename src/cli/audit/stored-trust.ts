import { existsSync } from "node:fs";
import type { VerifyInput } from "../../audit/verify/verify.js";
import { PosternError } from "../../common/errors.js";

/** The key and the last checkpoint in a data folder's store, whether or not its server is running. */
export async function readStoredTrust(
  dataDir: string,
): Promise<VerifyInput & { isMember: boolean }> {
  const { memberPath, storePath } = await import("../../server/data-folder.js");
  const { openSqliteStore } = await import("../../store/sqlite.js");
  const { loadTrust } = await import("../../audit/log/records.js");
  const isMember = existsSync(memberPath(dataDir));
  const path = isMember ? memberPath(dataDir) : storePath(dataDir);
  const store = existsSync(path) ? await openSqliteStore(path) : undefined;
  try {
    const trust = store && (await loadTrust(store));
    if (trust !== undefined) return { ...trust, isMember };
  } finally {
    await store?.close();
  }
  throw new PosternError(
    "not_found",
    `${dataDir} has no store with the audit log's key`,
    "Name a server's data folder, or check a copy with: postern audit verify FOLDER --public-key FILE",
  );
}
