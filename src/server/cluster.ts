import { randomUUID } from "node:crypto";
import { hostname } from "node:os";
import type { Config } from "../config/load.js";
import type { Store } from "../store/store.js";

export const SERVER_RECORDS = "server";

interface Names {
  clusterName: string;
  serverId: string;
}

/** The names that a data folder got at its first start. The config file can rename the cluster. */
export async function loadNames(store: Store, config: Config): Promise<Names> {
  const stored = (await store.get<Names>(SERVER_RECORDS, "names"))?.value;
  const names = {
    clusterName:
      config.clusterName ?? stored?.clusterName ?? config.publicAddresses[0]?.host ?? hostname(),
    serverId: stored?.serverId ?? randomUUID(),
  };
  if (names.clusterName !== stored?.clusterName) {
    await store.commit([{ collection: SERVER_RECORDS, key: "names", value: names }]);
  }
  return names;
}
