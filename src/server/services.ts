import type { Parts } from "../actions/action.js";
import { Limits } from "../actions/limits.js";
import { forgetGoneUsers } from "../actions/resources/removed-users.js";
import { answerListings } from "../actions/servers.js";
import { Outbox } from "../audit/outbox.js";
import { openAuditService } from "../audit/service.js";
import type { Logger } from "../common/logger.js";
import type { Config } from "../config/load.js";
import { Fleet } from "../fleet/fleet.js";
import { Authorities } from "../identity/authorities.js";
import { SecondFactors } from "../identity/mfa/second-factors.js";
import { Passwords } from "../identity/passwords.js";
import { announceRequest } from "../identity/request-webhook.js";
import { followRotations } from "../identity/rotator.js";
import { WebSessions } from "../identity/web-sessions.js";
import { generateServerKey } from "../pki/x509.js";
import { announceAlert } from "../provision/alert-webhook.js";
import { Provisioner } from "../provision/provisioner.js";
import { HealthChecks } from "../proxy/health.js";
import type { ProxyObserver } from "../proxy/observer.js";
import { DatabaseProxy } from "../proxy/proxy.js";
import { Upstreams } from "../proxy/upstreams.js";
import type { Resource } from "../resources/kinds.js";
import { Registry } from "../store/registry.js";
import { Releases } from "../updates/stored-releases.js";
import { hostNames, publicAddress, type Listener } from "./addresses.js";
import { HostCertificate } from "./host-certificate.js";
import { recordRestore } from "./restore.js";
import { withStorage, type Storage } from "./storage.js";
import type { Teardown } from "./teardown.js";

interface Setting {
  dataDir: string;
  address: Listener;
  /** The config in force, which a reload replaces. */
  config: () => Config;
  fixed: Resource[];
  stopping: AbortSignal;
  demo: boolean;
  observer: ProxyObserver | undefined;
  logger: Logger;
}

/** Opens everything that stands behind the port. */
export function openServices(setting: Setting, teardown: Teardown): ReturnType<typeof openOn> {
  return withStorage(setting, teardown, (storage) => openOn(storage, setting, teardown));
}

async function openOn(
  { store, servers, names, audit: auditStorage }: Storage,
  { dataDir, address, config, fixed, stopping, demo, observer, logger }: Setting,
  teardown: Teardown,
): Promise<{ parts: Parts; host: HostCertificate }> {
  const registry = await Registry.open(store, { fixed, logger });
  const audit = await openAuditService({
    dataDir,
    ...names,
    ...auditStorage,
    settings: registry,
    logger,
  });
  teardown.add(() => audit.close());
  const { log } = audit;
  const outbox = new Outbox({ store, servers, audit, logger });
  teardown.add(() => outbox.close());
  await outbox.start();
  await recordRestore(store, outbox);

  const authorities = await Authorities.open(store, names.clusterName, logger);
  teardown.add(followRotations(authorities, outbox, logger));
  const host = new HostCertificate(authorities, await generateServerKey(), () =>
    hostNames(config(), address),
  );
  const passwords = new Passwords(store, registry);
  await passwords.prune();
  const mfa = new SecondFactors(
    store,
    registry,
    () => publicAddress(config(), address),
    names.clusterName,
  );
  await forgetGoneUsers({ mfa, outbox });
  const webSessions = await WebSessions.open(store, registry, logger);
  teardown.add(() => webSessions.close());

  const fleet = await Fleet.open({
    store,
    servers,
    registry,
    authorities,
    audit: log,
    outbox,
    logger,
  });
  teardown.add(() => fleet.close());
  const upstreams = new Upstreams(authorities, () => config().cloud, fleet.routes);
  const provisioner = new Provisioner({
    resources: registry,
    store,
    servers,
    audit: log,
    outbox,
    connectAdmin: (database, dbName) => upstreams.connectAdmin(database, dbName),
    logger,
    alert(alert): void {
      const { alertWebhook } = config();
      if (alertWebhook !== undefined) void announceAlert(alertWebhook, alert, logger);
    },
  });
  teardown.add(() => provisioner.stop());
  await provisioner.start();
  const proxy = new DatabaseProxy({
    resources: registry,
    servers,
    audit: log,
    authorities,
    provisioner,
    upstreams,
    logger,
    observer,
    hostContext: () => host.current().context,
    maxMessageBytes: config().maxMessageBytes,
  });
  void audit.endInterrupted((session) => proxy.endInterrupted(session));
  if (servers.isShared) proxy.coverForAbsent((query) => audit.reader.run("openSessions", query));

  const limits = new Limits(log);
  teardown.add(() => limits.refusals.flush());
  const parts: Parts = {
    store,
    servers,
    registry,
    outbox,
    log,
    audit,
    authorities,
    passwords,
    mfa,
    webSessions,
    loginLinks: demo ? new Map() : undefined,
    limits,
    announce(news, request) {
      const { webhook } = config();
      if (webhook !== undefined) void announceRequest(webhook, news, request, parts);
    },
    proxy,
    upstreams,
    fleet,
    provisioner,
    health: new HealthChecks(
      (database) => upstreams.probe(database),
      stopping,
      (database) => fleet.routes.linksTo(database),
    ),
    releases: new Releases(store),
    clusterName: names.clusterName,
    get publicAddress() {
      return publicAddress(config(), address);
    },
    stopping,
    logger,
  };
  answerListings(parts);
  return { parts, host };
}
