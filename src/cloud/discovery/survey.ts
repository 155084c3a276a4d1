import type { CloudIdentities } from "../../config/cloud-identities.js";
import type { DiscoverySettings } from "../../config/discovery-section.js";
import { causeOf } from "../failures.js";
import { untilAborted } from "../until-aborted.js";
import type { FoundDatabase, FoundMachine, Source } from "./source.js";

export interface Survey {
  readonly databases: FoundDatabase[];
  readonly machines: FoundMachine[];
  readonly listed: Source[];
  readonly failures: { readonly source: Source; readonly cause: string }[];
}

/** Lists all that the matchers ask for, one listing at a time, to go easy on the providers' quotas. */
export async function survey(
  settings: DiscoverySettings,
  identities: CloudIdentities,
  signal: AbortSignal,
): Promise<Survey> {
  const result: Survey = { databases: [], machines: [], listed: [], failures: [] };
  const sources = await sourcesOf(settings, identities);
  for (const source of sources) {
    try {
      signal.throwIfAborted();
      const found = await untilAborted(source.list(signal), signal);
      result.listed.push(source);
      result.databases.push(...(found.databases ?? []));
      result.machines.push(...(found.machines ?? []));
      sources.push(...(found.sources ?? []));
    } catch (error) {
      const cause = signal.aborted ? "the poll ran out of time" : causeOf(error);
      result.failures.push({ source, cause });
    }
  }
  return result;
}

async function sourcesOf(
  matchers: DiscoverySettings,
  { aws, azure }: CloudIdentities,
): Promise<Source[]> {
  const sources: Source[] = [];
  if (azure && matchers.azure.length > 0) {
    const { azureSources } = await import("../azure/sources.js");
    sources.push(...matchers.azure.flatMap((matcher) => azureSources(azure, matcher)));
  }
  if (aws && matchers.aws.length > 0) {
    const { awsSources } = await import("../aws/sources.js");
    sources.push(...matchers.aws.flatMap((matcher) => awsSources(aws, matcher)));
  }
  return sources;
}
