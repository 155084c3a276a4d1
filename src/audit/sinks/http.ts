import { request as plainRequest } from "node:http";
import { request as tlsRequest } from "node:https";
import { SECOND } from "../../common/duration.js";
import type { SinkConfig } from "../../resources/kinds/audit-config.js";
import { lineRanges } from "../log/chunks.js";
import { parseEvent, shorten } from "../log/stored-event.js";
import { readSecret, type Sink } from "./sink.js";

const TIMEOUT = 30 * SECOND;
const TOO_LARGE = 413;
const NEWLINE = Buffer.from("\n");
/** One statement that is too large for the collector must not hold back all that follow it. */
const SHORTER_STRINGS = [64 * 1024, 1024];

/** JSON lines, plain or each in the envelope of Splunk's HTTP Event Collector. */
export async function httpSink(config: SinkConfig, serverId: string): Promise<Sink> {
  const isSplunk = config.type === "splunk_hec";
  const url = new URL(config.url ?? "");
  if (isSplunk && url.pathname === "/") url.pathname = "/services/collector/event";
  const token = await readSecret(config, "token");
  const headers = {
    "content-type": isSplunk ? "application/json" : "application/x-ndjson",
    ...(token && { authorization: `${isSplunk ? "Splunk" : "Bearer"} ${token}` }),
  };
  const encode = (line: Buffer): Buffer[] =>
    isSplunk ? inEnvelope(line, serverId) : [line, NEWLINE];

  const post = (lines: readonly Buffer[], signal: AbortSignal): Promise<number> =>
    new Promise((resolve, reject) => {
      const options = { method: "POST", headers, signal, timeout: TIMEOUT, ca: config.ca_cert };
      const request = (url.protocol === "https:" ? tlsRequest : plainRequest)(url, options);
      request.on("error", reject);
      request.on("timeout", () =>
        request.destroy(new Error("the collector did not answer in time")),
      );
      request.on("response", (response) => {
        response.on("error", reject).resume();
        resolve(response.statusCode ?? 0);
      });
      request.end(Buffer.concat(lines.flatMap(encode)));
    });

  const deliver = async (lines: readonly Buffer[], signal: AbortSignal): Promise<void> => {
    let status = await post(lines, signal);
    if (status === TOO_LARGE && lines.length > 1) {
      await deliver(lines.slice(0, lines.length >> 1), signal);
      return deliver(lines.slice(lines.length >> 1), signal);
    }
    for (const maxBytes of SHORTER_STRINGS) {
      if (status !== TOO_LARGE) break;
      status = await post(
        lines.map((line) => shorten(line, maxBytes)),
        signal,
      );
    }
    if (status < 200 || status > 299)
      throw new Error(`the collector answered with status ${status}`);
  };

  return {
    batchBytes: 512 * 1024,
    send: ({ lines }, signal) =>
      deliver(
        lineRanges(lines).map(({ start, end }) => lines.subarray(start, end)),
        signal,
      ),
  };
}

function inEnvelope(line: Buffer, host: string): Buffer[] {
  const event = parseEvent(line);
  const time = Date.parse(event?.time ?? "") / SECOND || undefined;
  const envelope = JSON.stringify({ time, host, source: "postern", sourcetype: "postern:audit" });
  // A damaged line goes as text, or the collector would refuse its whole batch for ever.
  const body =
    event === undefined ? Buffer.from(JSON.stringify(`damaged: ${line.toString()}`)) : line;
  return [Buffer.from(`${envelope.slice(0, -1)},"event":`), body, Buffer.from("}\n")];
}
