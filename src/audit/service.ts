import { codeOf, messageOf, PosternError } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import { ensurePrivateFolder } from "../common/private-files.js";
import type { ResourceView } from "../resources/view.js";
import { Checkpointer } from "./checkpointer.js";
import { Appender } from "./log/appender.js";
import { Chain } from "./log/chain.js";
import { makeSigner } from "./log/checkpoint.js";
import { auditFolder } from "./log/files.js";
import { recover } from "./log/recovery.js";
import { LogWriter } from "./log/writer.js";
import { AuditLog } from "./log.js";
import {
  createSigningKey,
  loadAnchor,
  loadSigningKey,
  saveAnchor,
  type Records,
} from "./records.js";
import type { RecorderContext } from "./session-recorder.js";

export interface AuditOptions {
  readonly dataDir: string;
  readonly clusterName: string;
  readonly serverId: string;
  readonly records: Records;
  readonly settings: Pick<ResourceView, "setting"> & { onChange(listener: () => void): () => void };
  readonly logger: Logger;
}

export interface AuditService {
  readonly log: AuditLog;
  close(): Promise<void>;
}

export async function openAuditService(options: AuditOptions): Promise<AuditService> {
  try {
    return await open(options);
  } catch (error) {
    if (error instanceof PosternError || codeOf(error) === undefined) throw error;
    throw new PosternError(
      "audit_unavailable",
      `cannot open the audit log: ${messageOf(error)}`,
      "Check that the disk has room and that the data folder belongs to this user.",
    );
  }
}

async function open(options: AuditOptions): Promise<AuditService> {
  const { clusterName, serverId, records, settings, logger } = options;
  const folder = auditFolder(options.dataDir);
  await ensurePrivateFolder(folder);
  const key = (await loadSigningKey(records)) ?? (await createSigningKey(records));
  const signer = makeSigner(key, clusterName, serverId);
  const recovery = await recover(folder, signer, await loadAnchor(records, serverId));

  const appender = new Appender(folder);
  const chain = new Chain(appender, signer, recovery.end, recovery.lastFileNumber);
  const writer = new LogWriter(chain, appender, logger);
  const context: RecorderContext = {
    clusterName,
    serverId,
    protocolEvents: false,
    maxParameterBytes: 0,
    playback: true,
  };
  const log = new AuditLog(writer, context);
  const checkpointer = new Checkpointer({
    log,
    writer,
    appender,
    logger,
    anchor: (seal) => saveAnchor(records, serverId, seal.line),
    onDurable: () => undefined,
  });

  const applySettings = (): void => {
    const { spec } = settings.setting("audit_config");
    const { mode } = settings.setting("session_recording_config").spec;
    writer.syncAlways = spec.sync === "always";
    chain.maxFileBytes = spec.max_file_bytes;
    context.protocolEvents = spec.protocol_events;
    context.maxParameterBytes = spec.max_parameter_bytes;
    context.playback = mode !== "off";
  };
  applySettings();

  for (const event of recovery.events) {
    logger[event.event === "audit.damaged" ? "error" : "warn"]({ file: event.file }, event.message);
    await log.record(event);
  }
  await checkpointer.now();
  const stopWatching = settings.onChange(applySettings);

  return {
    log,
    async close() {
      stopWatching();
      await checkpointer.close();
    },
  };
}
