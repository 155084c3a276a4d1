import { codeOf, messageOf, PosternError } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import { ensurePrivateFolder } from "../common/private-files.js";
import type { ResourceView } from "../resources/view.js";
import { Checkpointer } from "./checkpointer.js";
import { endInterruptedSessions } from "./interrupted-sessions.js";
import { Appender } from "./log/appender.js";
import { Chain, type Seal } from "./log/chain.js";
import { makeSigner, publicPem, type Checkpoint, type Signer } from "./log/checkpoint.js";
import { auditFolder } from "./log/files.js";
import { recover, type Recovery } from "./log/recovery.js";
import { LogWriter } from "./log/writer.js";
import { AuditLog } from "./log.js";
import {
  createSigningKey,
  loadAnchor,
  loadSigningKey,
  saveAnchor,
  type Records,
} from "./records.js";
import { prune } from "./retention.js";
import type { RecorderContext } from "./session-recorder.js";
import { Sinks } from "./sinks/sinks.js";
import { Upkeep } from "./upkeep.js";
import type { Verification } from "./verify/verify.js";
import { LogReader } from "./worker/reader.js";

export interface AuditOptions {
  readonly dataDir: string;
  readonly clusterName: string;
  readonly serverId: string;
  readonly records: Records;
  readonly settings: Pick<ResourceView, "setting"> & { onChange(listener: () => void): () => void };
  readonly logger: Logger;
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
  private readonly upkeep: Upkeep;
  private readonly firstFile: string;
  private durable: Seal;
  private indexedUpTo = "";
  private stopWatching: () => void = () => undefined;

  /** `sessionsFrom` is the first file that may have a session with no end, or "" if none has. */
  constructor(
    private readonly options: AuditOptions,
    private readonly signer: Signer,
    recovery: Recovery,
    private sessionsFrom = "",
  ) {
    const { clusterName, serverId, records, logger } = options;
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
    this.reader = new LogReader(this.folder);
    this.background = new LogReader(this.folder);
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
      this.upkeep.soon("end the sessions that a crash left open", () => this.endInterrupted());
    }
    this.applySettings();
    this.stopWatching = settings.onChange(() => this.applySettings());
    this.upkeep.hourly(() => this.schedulePruning());
  }

  /** Writes what is waiting to ride along, so that a search sees it. */
  flush(): void {
    this.writer.flush();
  }

  /** Signs all that was recorded so far. With a full disk, what is signed already has to do. */
  async seal(): Promise<void> {
    await this.checkpointer.beforeVerifying().catch(() => undefined);
  }

  async close(): Promise<void> {
    this.stopWatching();
    this.reader.close();
    const choresOver = this.upkeep.stop();
    if (this.sessionsFrom === this.firstFile) this.sessionsFrom = "";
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
    this.sinks.configure(spec.sinks, async () => {
      // The event of the change that removed the sink is recorded just after the change.
      await new Promise(setImmediate);
      return (await this.checkpointer.now()).position;
    });
    this.schedulePruning();
  }

  private onDurable(seal: Seal): void {
    this.durable = seal;
    this.sinks.advance(seal.position);
    const { file, first_file } = this.checkpoint;
    if (file === first_file || file === this.indexedUpTo) return;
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
  }

  private async endInterrupted(): Promise<void> {
    const after = { file: this.sessionsFrom, offset: 0 };
    const before = { file: this.firstFile, offset: 0 };
    await endInterruptedSessions(this.log, this.background, { after, before });
    this.sessionsFrom = this.firstFile;
  }
}
