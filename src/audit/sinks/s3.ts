import { posix } from "node:path";
import { PutObjectCommand, S3Client, type S3ClientConfig } from "@aws-sdk/client-s3";
import { SECOND } from "../../common/duration.js";
import { PosternError } from "../../common/errors.js";
import type { SinkConfig } from "../../resources/kinds/audit-config.js";
import { readSecret, type Sink } from "./sink.js";

// Its notice about later releases of Node.js would break into the server's JSON log.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";

/** An object for each batch, named by its place in the log, so that a repeat replaces its like. */
export async function s3Sink(config: SinkConfig, serverId: string): Promise<Sink> {
  const { bucket, prefix = "", region, endpoint } = config;
  const client = new S3Client({
    region,
    endpoint,
    forcePathStyle: endpoint !== undefined,
    credentials: await credentialsOf(config),
    // The "auto" mode, which the environment can ask for, would call the metadata service.
    defaultsMode: "standard",
    maxAttempts: 1,
    requestHandler: {
      connectionTimeout: 10 * SECOND,
      socketTimeout: 60 * SECOND,
      httpsAgent: { ca: config.ca_cert },
    },
  });
  return {
    batchBytes: 8 * 1024 * 1024,
    async send({ lines, start }, abortSignal) {
      const name = `${String(start.offset).padStart(12, "0")}.jsonl`;
      const key = posix.join("/", prefix, serverId, posix.parse(start.file).name, name).slice(1);
      const object = { Bucket: bucket, Key: key, Body: lines, ContentType: "application/x-ndjson" };
      await client.send(new PutObjectCommand(object), { abortSignal });
    },
    close: () => client.destroy(),
  };
}

/** The host's own cloud identity is used only where the config file says so. */
async function credentialsOf(config: SinkConfig): Promise<S3ClientConfig["credentials"]> {
  const accessKeyId = config.credentials?.access_key_id;
  const secretAccessKey = await readSecret(config, "secret_access_key");
  if (accessKeyId && secretAccessKey) return { accessKeyId, secretAccessKey };
  if (config.credentials?.aws_default_chain === true) return undefined;
  throw new PosternError(
    "invalid_input",
    "the sink has no credentials",
    "Define it in the config file, with access_key_id and secret_access_key_file, or aws_default_chain: true.",
  );
}
