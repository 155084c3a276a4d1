import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import type { LoggedEvent } from "../../contract/audit.js";
import { parametersOf } from "../../contract/event-text.js";
import { resultOf, summaryOf, titleOf, toneOf } from "../audit/event-words.js";
import { formatElapsed } from "../lib/format.js";
import { Code } from "../ui/code.js";
import { Time } from "../ui/page.js";
import { Pager } from "../ui/pager.js";
import type { TimelineEntry } from "./entries.js";

const PAGE_SIZE = 100;
/** Someone who has scrolled further up than this is reading, and is left there. */
const NEAR_THE_END = 40;

interface TimelineProps {
  entries: readonly TimelineEntry[];
  /** More is to come, so the view keeps to the newest entry. */
  isUnderWay: boolean;
  /** By the player, whose every move shows the newest entry. */
  isSteered: boolean;
  /** The `ei` of an entry to begin at. */
  marked: number | undefined;
}

export function Timeline({ entries, isUnderWay, isSteered, marked }: TimelineProps): VNode {
  const list = useRef<HTMLOListElement>(null);
  const markedAt = entries.findIndex(({ event }) => event.ei === marked);
  const pageOf = (index: number): number => Math.max(0, index - (index % PAGE_SIZE));
  // Infinity stays on the last page as it grows.
  const [chosen, setChosen] = useState(isUnderWay && marked === undefined ? Infinity : undefined);
  const lastPage = pageOf(entries.length - 1);
  const offset = Math.min(chosen ?? pageOf(markedAt), lastPage);
  const isFollowing = useRef(chosen === Infinity);

  useLayoutEffect(() => {
    if (isSteered) setChosen(Infinity);
    isFollowing.current ||= isSteered;
    if (isFollowing.current) list.current?.scrollTo(0, list.current.scrollHeight);
  }, [entries, offset]);
  useLayoutEffect(() => {
    list.current?.querySelector("[aria-current]")?.scrollIntoView({ block: "nearest" });
  }, [markedAt >= 0]);

  const turn = (to: number): void => {
    isFollowing.current = false;
    list.current?.scrollTo(0, 0);
    setChosen(to === lastPage ? Infinity : to);
  };

  return (
    <>
      <ol
        ref={list}
        class="timeline"
        aria-label="Timeline"
        tabIndex={0}
        onScroll={({ currentTarget: { scrollHeight, scrollTop, clientHeight } }) => {
          const isAtEnd = scrollHeight - scrollTop - clientHeight < NEAR_THE_END;
          isFollowing.current = isAtEnd && offset === lastPage;
        }}
      >
        {entries.slice(offset, offset + PAGE_SIZE).map((entry) => (
          <Item
            key={entry.event.ei}
            of={entry}
            isMarked={entry.event.ei === marked}
            isUnderWay={isUnderWay}
          />
        ))}
      </ol>
      {entries.length === 0 && <p class="card-body muted">Nothing to show.</p>}
      {entries.length > PAGE_SIZE && (
        <Pager noun="item" size={PAGE_SIZE} offset={offset} total={entries.length} onMove={turn} />
      )}
    </>
  );
}

function Item(props: { of: TimelineEntry; isMarked: boolean; isUnderWay: boolean }): VNode {
  const { event, sql, results } = props.of;
  const parameters = parametersOf(event);
  const decisive = results.find(({ success }) => success === false) ?? results[0] ?? event;
  // A Parse has a result only if it fails.
  const unanswered =
    event.query !== undefined ? "Prepared" : props.isUnderWay ? "Running…" : "No result on record";

  return (
    <li class={toneOf(decisive)} aria-current={props.isMarked || undefined}>
      <Time of={event.time} style="clock" />
      {sql === undefined ? (
        <p>
          <strong>{titleOf(event)}</strong> <span class="muted">{summaryOf(event)}</span>
        </p>
      ) : (
        <div>
          <div class="statement">
            <Code text={sql} language="sql" />
            {parameters && (
              <div class="parameters muted">
                <Code text={parameters} />
              </div>
            )}
          </div>
          {results.length === 0 && <p class="result muted">{unanswered}</p>}
          {results.map((result) => (
            <Result of={result} />
          ))}
        </div>
      )}
    </li>
  );
}

function Result({ of: result }: { of: LoggedEvent }): VNode {
  return (
    <p class="result">
      <span class={`toned ${toneOf(result)}`}>{resultOf(result)}</span>
      {result.outcome !== "not_run" && (
        <span class="muted">{formatElapsed(result.duration_ms ?? 0)}</span>
      )}
    </p>
  );
}
