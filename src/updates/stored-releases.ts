import { PosternError } from "../common/errors.js";
import { RELEASE_CHUNKS, RELEASES } from "../store/backup.js";
import type { Store, Write } from "../store/store.js";
import type { Transaction } from "../store/transaction.js";
import type { Manifest } from "./release.js";

const CHUNK_BYTES = 256 * 1024;
const MAX_RELEASES = 20;

export interface StoredRelease {
  readonly manifest: Manifest;
  readonly chunks: number;
  readonly added: string;
  readonly addedBy: string;
}

/** Releases are no resources: they stay out of the journal and of memory, and are read in pieces. */
export class Releases {
  constructor(private readonly store: Store) {}

  async list(): Promise<StoredRelease[]> {
    return (await this.store.list<StoredRelease>(RELEASES)).map(({ value }) => value);
  }

  async get(version: string): Promise<StoredRelease> {
    const stored = await this.store.get<StoredRelease>(RELEASES, version);
    if (stored === undefined) throw missing(version);
    return stored.value;
  }

  async *content({ manifest, chunks }: StoredRelease): AsyncGenerator<Buffer> {
    for (let index = 0; index < chunks; index++) {
      const chunk = await this.store.get<string>(RELEASE_CHUNKS, chunkKey(manifest, index));
      if (chunk === undefined) throw missing(manifest.version);
      yield Buffer.from(chunk.value, "base64");
    }
  }

  /** False if the cluster has this very release already. */
  async add(
    { write }: Transaction,
    manifest: Manifest,
    content: Buffer,
    addedBy: string,
  ): Promise<boolean> {
    const { version } = manifest;
    const all = await this.list();
    const existing = all.find((each) => each.manifest.version === version);
    if (existing?.manifest.signature === manifest.signature) return false;
    if (existing !== undefined) throw taken(version);
    if (all.length >= MAX_RELEASES) {
      const message = `the cluster already has ${MAX_RELEASES} releases`;
      throw new PosternError("conflict", message, "Remove one with `postern releases rm`.");
    }
    const chunks = Math.ceil(content.length / CHUNK_BYTES);
    const value: StoredRelease = { manifest, chunks, added: new Date().toISOString(), addedBy };
    write([
      { collection: RELEASES, key: version, value, ifRevision: null },
      ...chunkWrites(value, content),
    ]);
    return true;
  }

  async remove({ write }: Transaction, version: string): Promise<Manifest> {
    const stored = await this.store.get<StoredRelease>(RELEASES, version);
    if (stored === undefined) throw missing(version);
    write([
      { collection: RELEASES, key: version, value: undefined, ifRevision: stored.revision },
      ...chunkWrites(stored.value, undefined),
    ]);
    return stored.value.manifest;
  }
}

function chunkWrites({ manifest, chunks }: StoredRelease, content: Buffer | undefined): Write[] {
  return Array.from({ length: chunks }, (_, index) => ({
    collection: RELEASE_CHUNKS,
    key: chunkKey(manifest, index),
    value: content?.toString("base64", index * CHUNK_BYTES, (index + 1) * CHUNK_BYTES),
  }));
}

function chunkKey({ version }: Manifest, index: number): string {
  return `${version}/${index}`;
}

function missing(version: string): PosternError {
  return new PosternError(
    "not_found",
    `the cluster has no release ${version}`,
    "An administrator lists them with `postern releases ls`, and adds one with `postern releases add`.",
  );
}

function taken(version: string): PosternError {
  return new PosternError(
    "already_exists",
    `the cluster already has another release ${version}`,
    "Give the new build a version of its own: those who have fetched this one will not fetch it again.",
  );
}
