// Opens the store that the config names. With a shared one, what is this server's alone stays local.
import { randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import {
  AUDIT_CHECKPOINTS,
  AUDIT_CURSORS,
  loadPublicKey,
  savePublicKey,
  type Records,
} from "../audit/log/records.js";
import type { LogCluster } from "../audit/shared/cluster-log.js";
import { PosternError } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import type { Config } from "../config/load.js";
import { sharedServers } from "../store/postgres/servers.js";
import { openPostgresStore } from "../store/postgres/store.js";
import { loneServer, type Servers } from "../store/servers.js";
import { openSqliteStore } from "../store/sqlite.js";
import type { Store } from "../store/store.js";
import { loadNames, SERVER_RECORDS } from "./cluster.js";
import { memberPath, storePath } from "./data-folder.js";
import type { Teardown } from "./teardown.js";

const OWN = [AUDIT_CHECKPOINTS, AUDIT_CURSORS];
const SERVER_ID = { collection: SERVER_RECORDS, key: "id" };

export interface Storage {
  readonly store: Store;
  readonly servers: Servers;
  readonly names: { clusterName: string; serverId: string };
  /** What the audit service needs of it. */
  readonly audit: { records: Records; cluster?: LogCluster };
}

interface Setting {
  dataDir: string;
  config: () => Config;
  logger: Logger;
}

/** Servers that start together take turns at `openRest`, as the first makes what all will use. */
export async function withStorage<Result>(
  { dataDir, config, logger }: Setting,
  teardown: Teardown,
  openRest: (storage: Storage) => Promise<Result>,
): Promise<Result> {
  const { storage: shared } = config();
  if (shared === undefined) {
    refuseMemberFolder(dataDir);
    const store = await openSqliteStore(storePath(dataDir));
    teardown.add(() => store.close());
    const names = await loadNames(store, config());
    const servers = loneServer(names.serverId);
    return openRest({ store, servers, names, audit: { records: store } });
  }

  const own = await readOwnState(dataDir);
  const store = await openPostgresStore(shared.access, own.serverId, logger);
  teardown.add(() => store.close());
  const servers = sharedServers(store, () => config().storage?.outageGrace ?? 0);
  return store.exclusively("start", async () => {
    const clusterKey = await loadPublicKey(store);
    if (own.publicKey !== undefined && own.publicKey !== clusterKey) {
      throw otherCluster(dataDir, clusterKey === undefined);
    }
    const local = await openSqliteStore(memberPath(dataDir));
    teardown.add(() => local.close());
    await local.commit([...own.records, { ...SERVER_ID, value: own.serverId }]);
    if (existsSync(storePath(dataDir))) {
      const file = storePath(dataDir);
      logger.warn({ file }, "this file is no longer used and holds unencrypted keys; delete it");
    }

    const { clusterName } = await loadNames(store, config());
    const result = await openRest({
      store,
      servers,
      names: { clusterName, serverId: own.serverId },
      audit: { records: split(store, local), cluster: { access: shared.access, servers } },
    });
    await savePublicKey(local, await loadPublicKey(store));
    return result;
  });
}

/** Its own store, if it has one, is out of date, and would bring back what has since been revoked. */
export function refuseMemberFolder(dataDir: string): void {
  if (!existsSync(memberPath(dataDir))) return;
  throw new PosternError(
    "conflict",
    `${dataDir} belongs to a cluster that keeps its state in PostgreSQL`,
    "Give the config file that has its storage section, with -c. For SQLite, use a new folder.",
  );
}

/** A server that comes from SQLite keeps its id and goes on with its log. */
async function readOwnState(
  dataDir: string,
): Promise<{ serverId: string; publicKey?: string; records: Awaited<ReturnType<Store["dump"]>> }> {
  const path = [memberPath(dataDir), storePath(dataDir)].find((each) => existsSync(each));
  if (path === undefined) return { serverId: randomUUID(), records: [] };
  const store = await openSqliteStore(path);
  try {
    const id = await store.get<string>(SERVER_ID.collection, SERVER_ID.key);
    const names = await store.get<{ serverId: string }>(SERVER_RECORDS, "names");
    return {
      serverId: id?.value ?? names?.value.serverId ?? randomUUID(),
      publicKey: await loadPublicKey(store),
      records: (await store.dump()).filter(({ collection }) => OWN.includes(collection)),
    };
  } finally {
    await store.close();
  }
}

/** The log must go on being signed and sent to its sinks while the shared database is down. */
function split(shared: Store, local: Store): Records {
  const storeOf = (collection = ""): Store => (OWN.includes(collection) ? local : shared);
  return {
    get: (collection, key) => storeOf(collection).get(collection, key),
    list: (collection) => storeOf(collection).list(collection),
    commit: (writes) => storeOf(writes[0]?.collection).commit(writes),
  };
}

function otherCluster(dataDir: string, isEmpty: boolean): PosternError {
  return new PosternError(
    "conflict",
    `${dataDir} belongs to a cluster, and the shared database ${isEmpty ? "is empty" : "holds another"}`,
    isEmpty
      ? "Put that cluster there first: postern restore BACKUP -c CONFIG. For a new cluster, use an empty folder."
      : "Check storage.conn_string. To join that other cluster, use an empty folder.",
  );
}
