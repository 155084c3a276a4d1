import type { CloudIdentities } from "../../config/cloud-identities.js";
import type { DiscoverySettings } from "../../config/discovery-section.js";
import { causeOf } from "../failures.js";
import type { FoundDatabase, FoundMachine, CloudListing } from "../listing.js";
import { untilAborted } from "../until-aborted.js";

export interface Survey {
  readonly databases: FoundDatabase[];
  readonly machines: FoundMachine[];
  readonly listed: CloudListing[];
  readonly failures: { readonly listing: CloudListing; readonly cause: string }[];
}

/** Lists all that the matchers ask for, one listing at a time, to go easy on the providers' quotas. */
export async function survey(
  settings: DiscoverySettings,
  identities: CloudIdentities,
  signal: AbortSignal,
): Promise<Survey> {
  const result: Survey = { databases: [], machines: [], listed: [], failures: [] };
  const listings = await listingsOf(settings, identities);
  for (const listing of listings) {
    try {
      signal.throwIfAborted();
      const found = await untilAborted(listing.list(signal), signal);
      result.listed.push(listing);
      result.databases.push(...(found.databases ?? []));
      result.machines.push(...(found.machines ?? []));
      listings.push(...(found.listings ?? []));
    } catch (error) {
      const cause = signal.aborted ? "the poll ran out of time" : causeOf(error);
      result.failures.push({ listing, cause });
    }
  }
  return result;
}

async function listingsOf(
  matchers: DiscoverySettings,
  { aws, azure }: CloudIdentities,
): Promise<CloudListing[]> {
  const listings: CloudListing[] = [];
  if (azure && matchers.azure.length > 0) {
    const { azureListings } = await import("../azure/listings.js");
    listings.push(...matchers.azure.flatMap((matcher) => azureListings(azure, matcher)));
  }
  if (aws && matchers.aws.length > 0) {
    const { awsListings } = await import("../aws/listings.js");
    listings.push(...matchers.aws.flatMap((matcher) => awsListings(aws, matcher)));
  }
  return listings;
}
