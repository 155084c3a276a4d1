import { DAY, HOUR, MINUTE, SECOND } from "../../common/duration.js";
import type { Activity } from "../../contract/audit.js";
import { facetsOf, isFailure, type Facets } from "../index/facets.js";
import { matchesFacets, type Filter } from "./filter.js";
import { scan, type IndexShortcut, type SearchContext } from "./scan.js";

const STEPS = [
  ...[1, 2, 5, 10, 15, 30].flatMap((count) => [count * SECOND, count * MINUTE]),
  ...[1, 2, 3, 6, 12].map((count) => count * HOUR),
  ...[1, 2, 7].map((count) => count * DAY),
].sort((a, b) => a - b);

/** Counts matches in about `buckets` equal stretches, of a round length, that cover the filter's times. */
export async function activity(
  context: SearchContext,
  { filter, buckets: wanted }: { filter: Filter; buckets: number },
): Promise<Activity> {
  const to = filter.to ?? Date.now() + 1;
  const from = filter.from ?? (await firstMatch(context, filter)) ?? to - HOUR;
  const least = Math.max(to - from, 1) / wanted;
  const step = STEPS.find((each) => each >= least) ?? Math.ceil(least / DAY) * DAY;
  const start = Math.floor(from / step) * step;
  const buckets = Array.from({ length: Math.max(0, Math.ceil((to - start) / step)) }, (_, at) => ({
    time: new Date(start + at * step).toISOString(),
    events: 0,
    failures: 0,
  }));

  const count = (facets: Facets, time: number, events: number): void => {
    const bucket = buckets[Math.floor((time - start) / step)];
    if (bucket === undefined) return;
    bucket.events += events;
    if (isFailure(facets)) bucket.failures += events;
  };
  const countFromIndex: IndexShortcut = async (index) => {
    if (step < MINUTE || filter.grep !== undefined || filter.sid !== undefined) return false;
    if (index.blocks.some(([, first, last]) => first < from || last >= to)) return false;
    const matching = index.tallies().filter(([facets]) => matchesFacets(filter, facets));
    // An index knows names alone, so what may be an earlier person's has to be read.
    const { name, since = 0 } = context.viewer?.person ?? {};
    const isEarly = index.blocks.some(([, first]) => first < since);
    if (isEarly && matching.some(([{ user }]) => user === name)) return false;
    for (const [facets, minutes] of await context.visible(matching, ([{ user }]) => user)) {
      for (const [minute, events] of minutes) count(facets, minute * MINUTE, events);
    }
    return true;
  };

  for await (const batch of scan(context, { filter: { ...filter, from, to } }, countFromIndex)) {
    for (const { event } of batch) count(facetsOf(event), Date.parse(event.time), 1);
  }
  return { bucket_ms: step, buckets };
}

async function firstMatch(context: SearchContext, filter: Filter): Promise<number | undefined> {
  for await (const [first] of scan(context, { filter })) {
    return Date.parse(first?.event.time ?? "") || undefined;
  }
  return undefined;
}
