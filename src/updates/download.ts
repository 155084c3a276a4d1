import { addAbortSignal, Readable } from "node:stream";
import { SECOND } from "../common/duration.js";
import { messageOf, PosternError } from "../common/errors.js";
import { parseMirror } from "../resources/kinds/mirror.js";
import {
  MAX_SIGNATURE_BYTES,
  readManifest,
  releaseFileName,
  requireContent,
  requireTrusted,
  type Manifest,
} from "./release.js";

const LONGEST_SILENCE = 30 * SECOND;

/** Opens one of a release's files. Nothing that it gives is trusted. */
export type ReleaseSource = (file: string, signal: AbortSignal) => Promise<Readable>;

export interface Download {
  readonly source: ReleaseSource;
  readonly keys: readonly string[];
  readonly signal: AbortSignal;
  /** Told the share that has arrived, from 0 to 1. */
  readonly onProgress?: (share: number) => void;
}

export function mirrorSource(baseUrl: string): ReleaseSource {
  return async (file, signal) => {
    const url = parseMirror(baseUrl) + file;
    const response = await fetch(url, { signal });
    if (response.ok && response.body !== null) return Readable.fromWeb(response.body);
    await response.body?.cancel();
    const message = `${url} gave HTTP status ${response.status}`;
    throw new PosternError(
      "unreachable",
      message,
      "Check that the mirror has the release's files.",
    );
  };
}

/** Gives only what a trusted key signed as this version. The signature is checked first. */
export async function download(
  version: string,
  from: Download,
): Promise<{ manifest: Manifest; content: Buffer }> {
  const manifest = await offeredManifest(version, from);
  const content = await fetchFile(releaseFileName(version), manifest.size, from, from.onProgress);
  requireContent(manifest, content);
  return { manifest, content };
}

export async function offeredManifest(version: string, from: Download): Promise<Manifest> {
  const signature = await fetchFile(`${releaseFileName(version)}.sig`, MAX_SIGNATURE_BYTES, from);
  const manifest = readManifest(signature);
  requireTrusted(manifest, version, from.keys);
  return manifest;
}

/** Stops reading once it has more than `size`, which no check then passes. */
async function fetchFile(
  file: string,
  size: number,
  { source, signal }: Download,
  onProgress?: Download["onProgress"],
): Promise<Buffer> {
  const stalled = new AbortController();
  const timer = setTimeout(() => stalled.abort(), LONGEST_SILENCE);
  const either = AbortSignal.any([signal, stalled.signal]);
  const chunks: Buffer[] = [];
  let received = 0;
  try {
    const stream = addAbortSignal(either, await source(file, either));
    for await (const chunk of stream as AsyncIterable<Buffer>) {
      timer.refresh();
      chunks.push(chunk);
      received += chunk.length;
      if (received > size) break;
      onProgress?.(received / size);
    }
    return Buffer.concat(chunks);
  } catch (error) {
    signal.throwIfAborted();
    if (error instanceof PosternError && !stalled.signal.aborted) throw error;
    const cause = stalled.signal.aborted
      ? `nothing came for ${LONGEST_SILENCE / SECOND} s`
      : messageOf((error instanceof Error && error.cause) || error);
    const what = received > 0 ? `is cut off after ${received} bytes` : "failed";
    throw new PosternError(
      "unreachable",
      `the download of ${file} ${what}: ${cause}`,
      "Try again.",
    );
  } finally {
    clearTimeout(timer);
  }
}
