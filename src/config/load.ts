import type { BlockList } from "node:net";
import { parseAddress, type Address } from "../common/address.js";
import { parseDuration } from "../common/duration.js";
import type { Webhook } from "../common/webhook.js";
import type { CertifiedKey } from "../pki/x509.js";
import type { Resource } from "../resources/kinds.js";
import { checkDocument } from "../resources/schema/document.js";
import type { CloudIdentities } from "./cloud-identities.js";
import { readCloud } from "./cloud.js";
import { openConfig } from "./config-reader.js";
import { readDatabases, type ConfiguredDatabase } from "./databases.js";
import type { DiscoverySettings } from "./discovery-section.js";
import { readDiscovery } from "./discovery.js";
import { readKeypairs } from "./keypairs.js";
import { configSchema, DEFAULT_PORT, networksOf, publicHostOf } from "./schema.js";
import { fixedSettings } from "./settings.js";
import { readStorage, type SharedStorage } from "./storage.js";
import { readWebhook } from "./webhook.js";

/** The config file, checked, with defaults, and with every file that it names read in. */
export interface Config {
  readonly dataDir: string | undefined;
  /** Without it, the state is in SQLite in the data folder. */
  readonly storage: SharedStorage | undefined;
  readonly workers: number;
  readonly logLevel: string | undefined;
  readonly shutdownTimeout: number;
  readonly clusterName: string | undefined;
  readonly listen: Address;
  readonly diagAddr: string | undefined;
  /** The first is the one in links. */
  readonly publicAddresses: readonly { host: string; port: number | undefined }[];
  readonly keypairs: readonly CertifiedKey[];
  /** Set when the PROXY protocol is on. Without `from`, any peer may be the load balancer. */
  readonly proxyProtocol: { from: BlockList | undefined } | undefined;
  readonly maxMessageBytes: number | undefined;
  readonly webhook: Webhook | undefined;
  readonly alertWebhook: Webhook | undefined;
  readonly settings: readonly Resource[];
  readonly databases: readonly ConfiguredDatabase[];
  readonly cloud: CloudIdentities;
  readonly discovery: DiscoverySettings | undefined;
}

/** With no file, gives the defaults. */
export async function loadConfig(fileName: string | undefined): Promise<Config> {
  const reader = await openConfig(fileName);
  const file = checkDocument(configSchema, reader.document, { fromConfigFile: true });
  const general = file.postern ?? file.teleport ?? {};
  const { proxy_service: proxy, db_service: db } = file;
  const at = [file.postern ? "postern" : "teleport", "storage"];
  const storage = await readStorage(reader, at, general.storage);
  if (proxy.workers > 1 && storage === undefined) {
    const hint = "Set postern.storage to type: postgresql, or remove this line.";
    throw reader.problem(["proxy_service", "workers"], "several need a shared database", hint);
  }
  return {
    storage,
    workers: proxy.workers,
    dataDir: general.data_dir && reader.resolve(general.data_dir),
    logLevel: general.log?.severity,
    shutdownTimeout: parseDuration(general.shutdown_timeout ?? "20s"),
    clusterName: file.auth_service.cluster_name,
    listen: parseAddress(proxy.web_listen_addr ?? `:${DEFAULT_PORT}`, DEFAULT_PORT),
    diagAddr: general.diag_addr,
    publicAddresses: [...proxy.public_addr, ...proxy.postgres_public_addr].map(publicHostOf),
    keypairs: await readKeypairs(reader, proxy.https_keypairs),
    proxyProtocol: proxy.proxy_protocol
      ? { from: proxy.proxy_protocol_from && networksOf(proxy.proxy_protocol_from) }
      : undefined,
    maxMessageBytes: proxy.max_message_bytes,
    webhook: await readWebhook(reader, file, "access_request_webhook"),
    alertWebhook: await readWebhook(reader, file, "alert_webhook"),
    settings: fixedSettings(file),
    databases: db.enabled ? await readDatabases(reader, db.databases) : [],
    cloud: await readCloud(reader, file.cloud),
    discovery: readDiscovery(reader, file),
  };
}
