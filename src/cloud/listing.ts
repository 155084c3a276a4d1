// What discovery asks of a provider.
import type { AzureMatcher } from "../config/discovery-section.js";
import type { Database } from "../resources/kinds.js";

export type Tags = Readonly<Record<string, string>>;

export interface FoundDatabase {
  /** It gets the first that is free. */
  readonly names: readonly string[];
  readonly description: string;
  readonly tags: Tags;
  /** Labels that a tag cannot override, such as the region. */
  readonly facts: Readonly<Record<string, string | undefined>>;
  readonly spec: Database["spec"];
}

export interface ScriptResult {
  readonly stdout: string;
  readonly stderr: string;
}

export interface FoundMachine {
  /** The provider never gives it to another machine. */
  readonly id: string;
  readonly name: string;
  readonly resourceId: string;
  readonly subscription: string;
  readonly resourceGroup: string;
  readonly region: string;
  readonly install: AzureMatcher["install"];
  isRunning(signal: AbortSignal): Promise<boolean>;
  /** Runs a shell script as root. Rejects with `NotSent` only if it is sure not to have run. */
  run(script: string, signal: AbortSignal): Promise<ScriptResult>;
}

export class NotSent extends Error {}

export interface ListingResult {
  readonly databases?: readonly FoundDatabase[];
  readonly machines?: readonly FoundMachine[];
  /** What has to be listed in turn, such as the subscriptions behind a wildcard. */
  readonly listings?: readonly CloudListing[];
}

/** One listing, which succeeds or fails as a whole. */
export interface CloudListing {
  readonly provider: "aws" | "azure";
  readonly name: string;
  /** Whether the listing would have had this database. If it fails, such a database stays. */
  covers(database: Database): boolean;
  list(signal: AbortSignal): Promise<ListingResult>;
}

/** For one listing. It also ends a provider's pages that go round in a circle. */
export const MAX_PAGES = 1000;

export function tooManyPages(): Error {
  return new Error(`the listing has more than ${MAX_PAGES} pages`);
}
