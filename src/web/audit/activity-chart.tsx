import type { TargetedKeyboardEvent, VNode } from "preact";
import { useState } from "preact/hooks";
import { DAY, MINUTE } from "../../common/duration.js";
import type { Activity } from "../../contract/audit.js";
import { counted, formatTime } from "../lib/format.js";
import { setParams } from "../lib/router.js";
import { Status } from "../ui/badge.js";

type Bucket = Activity["buckets"][number];

/** A bar for each stretch of time. Choosing one narrows the page to it. */
export function ActivityChart({ of: { bucket_ms: step, buckets } }: { of: Activity }): VNode {
  const [pointed, setPointed] = useState<string>();
  const style = step >= DAY ? "day" : step >= MINUTE ? "minute" : "second";
  const when = (bucket?: Bucket): string => (bucket ? formatTime(bucket.time, style) : "");
  const highest = Math.max(0, ...buckets.map(({ events }) => events));
  const bucket = buckets.find(({ time }) => time === pointed);
  const sum = (key: "events" | "failures"): number =>
    bucket?.[key] ?? buckets.reduce((total, each) => total + each[key], 0);
  const tabStop = bucket ?? buckets.findLast(({ events }) => events > 0);

  const narrow = ({ time }: Bucket): void => {
    setPointed(undefined);
    setParams({ from: time, to: new Date(Date.parse(time) + step).toISOString() });
  };

  return (
    <figure class="activity">
      <figcaption class="row">
        <Status tone="accent">{counted(sum("events"), "event")}</Status>
        <Status tone="bad">{sum("failures").toLocaleString()} failed</Status>
        <small class="push">{bucket ? when(bucket) : "Choose a bar to narrow the time"}</small>
      </figcaption>
      <div
        class="bars"
        role="toolbar"
        aria-label="Activity"
        onKeyDown={moveFocus}
        onMouseLeave={() => setPointed(undefined)}
        onFocusOut={() => setPointed(undefined)}
      >
        {buckets.map((each) => (
          <button
            key={each.time}
            type="button"
            disabled={each.events === 0}
            tabIndex={each === tabStop ? 0 : -1}
            aria-label={`${when(each)}: ${counted(each.events, "event")}, ${each.failures} failed`}
            onMouseEnter={() => setPointed(each.time)}
            onFocus={() => setPointed(each.time)}
            onClick={() => narrow(each)}
          >
            {each.events > 0 && (
              <span style={{ height: `${(100 * each.events) / highest}%` }}>
                {each.failures > 0 && (
                  <span style={{ height: `${(100 * each.failures) / each.events}%` }} />
                )}
              </span>
            )}
          </button>
        ))}
      </div>
      <div class="row spread" aria-hidden="true">
        <small>{when(buckets[0])}</small>
        <small class="minor">{buckets.length > 2 && when(buckets[buckets.length >> 1])}</small>
        <small>{buckets.length > 1 && when(buckets.at(-1))}</small>
      </div>
    </figure>
  );
}

function moveFocus(event: TargetedKeyboardEvent<HTMLElement>): void {
  const bars = [...event.currentTarget.querySelectorAll<HTMLElement>("button:enabled")];
  const at = bars.findIndex((bar) => bar === event.target);
  const to = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: bars.length - 1 }[event.key];
  if (to === undefined) return;
  event.preventDefault();
  bars[to]?.focus();
}
