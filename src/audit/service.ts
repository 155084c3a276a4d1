import { HOUR, parseDuration } from "../common/duration.js";
import { codeOf, messageOf, PosternError } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import { ensurePrivateFolder } from "../common/private-files.js";
import type { Verification } from "../contract/audit.js";
import type { ResourceView } from "../resources/view.js";
import { Checkpointer } from "./checkpointer.js";
import { AuditLog } from "./log.js";
import { Appender } from "./log/appender.js";
import { Chain, type Seal } from "./log/chain.js";
import { makeSigner, publicPem, type Checkpoint, type Signer } from "./log/checkpoint.js";
import { auditFolder } from "./log/files.js";
import {
  createSigningKey,
  loadAnchor,
  loadSigningKey,
  saveAnchor,
  type Records,
} from "./log/records.js";
import { recover, type Recovery } from "./log/recovery.js";
import { LogWriter } from "./log/writer.js";
import { prune } from "./retention.js";
import type { Unfinished } from "./search/recordings.js";
import { endInterruptedSession, type StopInterrupted } from "./session-ends.js";
import type { RecorderContext } from "./session-recorder.js";
import { Gatherer, type LogCluster, type SealOwnLog } from "./shared/cluster-log.js";
import { Sinks } from "./shipping/sinks.js";
import { SHARED } from "./sinks/sink.js";
import { Upkeep } from "./upkeep.js";
import type { KnownCheckpoint } from "./verify/verify.js";
import { LogReader, type JobOptions } from "./worker/reader.js";

export interface AuditOptions {
  readonly dataDir: string;
  readonly clusterName: string;
  readonly serverId: string;
  readonly records: Records;
  readonly settings: Pick<ResourceView, "setting"> & { onChange(listener: () => void): () => void };
  readonly logger: Logger;
  /** With this, the log is also shipped to a shared database, and searches read that. */
  readonly cluster?: LogCluster;
}

export async function openAuditService(options: AuditOptions): Promise<AuditService> {
  const { clusterName, serverId, records } = options;
  const folder = auditFolder(options.dataDir);
  try {
    await ensurePrivateFolder(folder);
    const key = (await loadSigningKey(records)) ?? (await createSigningKey(records));
    const signer = makeSigner(key, clusterName, serverId);
    const anchor = await loadAnchor(records, serverId);
    const recovery = await recover(folder, signer, anchor?.line);
    const service = new AuditService(options, signer, recovery, anchor?.sessionsFrom);
    await service.start(recovery);
    return service;
  } catch (error) {
    if (error instanceof PosternError || codeOf(error) === undefined) throw error;
    throw new PosternError(
      "audit_unavailable",
      `cannot open the audit log: ${messageOf(error)}`,
      "Check that the disk has room and that the data folder belongs to this user.",
    );
  }
}

/** The log with all that keeps it: checkpoints, indexes, retention and sinks. */
export class AuditService {
  readonly log: AuditLog;
  /** For people's searches. Chores and sinks have a thread of their own. */
  readonly reader: LogReader;
  readonly sinks: Sinks;
  /** In PEM. */
  readonly publicKey: string;
  lastVerification: Verification | undefined;
  private readonly folder: string;
  private readonly context: RecorderContext;
  private readonly writer: LogWriter;
  private readonly checkpointer: Checkpointer;
  private readonly background: LogReader;
  private readonly gatherer: Gatherer | undefined;
  private readonly upkeep: Upkeep;
  private readonly firstFile: string;
  private durable: Seal;
  private unfinished: Promise<Unfinished[]> = Promise.resolve([]);
  private indexedUpTo = "";
  private stopWatching: () => void = () => undefined;

  /** `sessionsFrom` is the first file that may have a session with no end, or "" if none has. */
  constructor(
    private readonly options: AuditOptions,
    private readonly signer: Signer,
    recovery: Recovery,
    private sessionsFrom = "",
  ) {
    const { clusterName, serverId, records, logger, cluster } = options;
    this.folder = auditFolder(options.dataDir);
    this.publicKey = publicPem(signer.privateKey);
    this.context = {
      clusterName,
      serverId,
      protocolEvents: false,
      maxParameterBytes: 0,
      playback: true,
    };

    const appender = new Appender(this.folder);
    const chain = new Chain(appender, signer, recovery.end, recovery.lastFileNumber);
    this.durable = chain.lastSeal;
    this.firstFile = chain.position.file;
    this.sessionsFrom ||= this.firstFile;
    this.writer = new LogWriter(chain, appender, logger);
    this.log = new AuditLog(this.writer, this.context);
    const source = { folder: this.folder, shared: cluster?.access };
    const gatherer = cluster && new Gatherer(cluster.servers, () => this.sealForShipping());
    this.gatherer = gatherer;
    this.reader = new LogReader(
      { ...source, searchesShared: cluster !== undefined },
      gatherer && (() => gatherer.gather()),
    );
    this.background = new LogReader(source);
    this.upkeep = new Upkeep(logger);
    this.sinks = new Sinks({ serverId, records, reader: this.background, logger }, chain.position);
    this.checkpointer = new Checkpointer({
      log: this.log,
      writer: this.writer,
      appender,
      logger,
      anchor: ({ line }) =>
        saveAnchor(records, serverId, { line, sessionsFrom: this.sessionsFrom }),
      onDurable: (seal) => this.onDurable(seal),
    });
  }

  /** The newest checkpoint that is on disk. */
  get checkpoint(): Checkpoint {
    return JSON.parse(this.durable.line) as Checkpoint;
  }

  get lagMs(): number {
    return this.checkpointer.lagMs;
  }

  async start({ events }: Recovery): Promise<void> {
    const { logger, settings } = this.options;
    for (const event of events) {
      logger[event.event === "audit.damaged" ? "error" : "warn"](
        { file: event.file },
        event.message,
      );
      await this.log.record(event);
    }
    await this.checkpointer.now();
    if (this.sessionsFrom < this.firstFile) {
      const after = { file: this.sessionsFrom, offset: 0 };
      const before = { file: this.firstFile, offset: 0 };
      this.unfinished = new Promise((resolve) => {
        this.upkeep.soon("find the sessions that have no end", async () => {
          resolve(await this.background.run("unfinishedSessions", { after, before }));
        });
      });
    }
    this.applySettings();
    this.stopWatching = settings.onChange(() => this.applySettings());
    this.upkeep.every(HOUR, () => this.schedulePruning());
  }

  /** Records the end of each session that an earlier process left open, once `stop` has seen to it. */
  async endInterrupted(stop: StopInterrupted): Promise<void> {
    const ending = (await this.unfinished).map((each) =>
      endInterruptedSession(this.log, each, stop),
    );
    if (!(await Promise.all(ending)).includes(false)) this.sessionsFrom = this.firstFile;
  }

  /** Writes what is waiting to ride along, so that a search sees it. */
  flush(): void {
    this.writer.flush();
  }

  /** Signs all that was recorded so far. With a full disk, what is signed already has to do. */
  async seal(): Promise<void> {
    await this.checkpointer.beforeVerifying().catch(() => undefined);
  }

  /** Whether all that was recorded so far is on disk, and in a cluster in the shared database too. */
  async secure(): Promise<boolean> {
    await this.checkpointer.now();
    return this.gatherer === undefined || this.options.serverId in (await this.gatherer.shipOwn());
  }

  /** Checks the whole log; in a cluster, every server's as the shared database has it. */
  async verify(
    { expect, fromFile }: { expect?: KnownCheckpoint; fromFile?: string },
    options: JobOptions,
  ): Promise<Verification> {
    const { publicKey, reader, gatherer } = this;
    await this.seal();
    if (gatherer === undefined) {
      const known = expect === undefined ? [this.checkpoint] : [this.checkpoint, expect];
      return reader.run("verifyLog", { publicKey, known, fromFile }, options);
    }
    const { serverId } = this.options;
    const shipped = await gatherer.gather();
    return reader.run("verifyShared", { publicKey, serverId, shipped, expect, fromFile }, options);
  }

  async close(): Promise<void> {
    this.stopWatching();
    this.reader.close();
    const choresOver = this.upkeep.stop();
    if (this.sessionsFrom === this.firstFile && !this.log.hasOpenSession) this.sessionsFrom = "";
    try {
      await this.checkpointer.close();
    } finally {
      await this.sinks.close();
      this.background.close();
      await choresOver;
    }
  }

  private applySettings(): void {
    const { settings } = this.options;
    const { spec } = settings.setting("audit_config");
    const { mode } = settings.setting("session_recording_config").spec;
    this.writer.syncAlways = spec.sync === "always" || mode.endsWith("-sync");
    this.writer.chain.maxFileBytes = spec.max_file_bytes;
    this.context.protocolEvents = spec.protocol_events;
    this.context.maxParameterBytes = spec.max_parameter_bytes;
    this.context.playback = mode !== "off";
    this.sinks.configure(this.gatherer ? [SHARED, ...spec.sinks] : spec.sinks, async () => {
      // A shared store brings a change back before its commit returns, and so before its events.
      await Promise.all(this.log.expected);
      return (await this.checkpointer.now()).position;
    });
    this.schedulePruning();
  }

  private onDurable(seal: Seal): void {
    this.durable = seal;
    this.sinks.advance(seal.position);
    const { file, first_file } = this.checkpoint;
    // The shared database has an index of its own.
    if (this.gatherer || file === first_file || file === this.indexedUpTo) return;
    this.upkeep.soon("index the audit log", async () => {
      const from = this.indexedUpTo;
      this.indexedUpTo = this.durable.position.file;
      await this.background.run("updateIndexes", { from, before: this.indexedUpTo });
    });
  }

  private schedulePruning(): void {
    const { folder, log, checkpointer, sinks } = this;
    this.upkeep.soon("remove old audit files", () =>
      prune(
        {
          folder,
          log,
          checkpointer,
          sinks,
          chain: this.writer.chain,
          publicKey: this.signer.publicKey,
        },
        this.options.settings.setting("audit_config").spec.retention_period,
      ),
    );
    if (this.gatherer) this.upkeep.soon("remove old shared audit files", () => this.pruneShared());
  }

  private async pruneShared(): Promise<void> {
    const { serverId, cluster, settings } = this.options;
    const { retention_period } = settings.setting("audit_config").spec;
    const keepMs = parseDuration(retention_period);
    if (keepMs === 0 || !cluster?.servers.isCurrent || this.log.failure()) return;
    const { first_file: firstFile } = this.checkpoint;
    // Until the database has the checkpoint that names the new start, it needs the old files.
    if (!(await this.gatherer?.shipOwn())?.[serverId]) return;
    const files = await this.background.run("pruneShared", {
      serverId,
      firstFile,
      liveServers: cluster.servers.list().map(({ id }) => id),
      olderThan: Date.now() - keepMs,
    });
    if (files.length > 0) await this.log.record({ event: "audit.pruned", files, retention_period });
  }

  private async sealForShipping(): ReturnType<SealOwnLog> {
    await this.checkpointer.now().catch(() => undefined);
    const { position } = this.durable;
    const isShipped = (): boolean => this.sinks.hasReached(SHARED.name, position);
    return { checkpoint: this.checkpoint, isShipped };
  }
}
