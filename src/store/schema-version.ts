// What both kinds of store say about their schema. Only a starting server upgrades one: any other
// command may be running beside a server of the older release.
import { messageOf, PosternError } from "../common/errors.js";

export interface Upgrade {
  readonly from: number;
  readonly to: number;
  /** The file that holds the store as it was. */
  readonly backup: string;
}

export function refuseNewer(store: string, found: number, latest: number): void {
  if (found <= latest) return;
  throw new PosternError(
    "unsupported",
    `${store} has schema version ${found}, and this release of postern reads up to ${latest}`,
    'Run the newer release that wrote it, or see "Going back" in docs/guides/install.md.',
  );
}

/** Version 0 is a new store, which anyone may set up. */
export function refuseOlder(store: string, found: number, latest: number): void {
  if (found === 0 || found >= latest) return;
  throw new PosternError(
    "unsupported",
    `${store} has schema version ${found}, and this release of postern needs ${latest}`,
    "Start the server with this release, which backs the store up and upgrades it.",
  );
}

export function backupFailed(store: string, backup: string, cause: unknown): PosternError {
  return new PosternError(
    "io_failed",
    `${store} was not upgraded, as it cannot be backed up to ${backup}: ${messageOf(cause)}`,
    "It is unchanged. Check the disk's free space and the folder's permissions, and start again.",
    { cause },
  );
}

export function upgradeFailed(store: string, { from, to }: Upgrade, cause: unknown): PosternError {
  return new PosternError(
    "io_failed",
    `cannot upgrade ${store} from schema version ${from} to ${to}: ${messageOf(cause)}`,
    "It is unchanged, and the previous release still runs on it. Mend the cause and start again.",
    { cause },
  );
}
