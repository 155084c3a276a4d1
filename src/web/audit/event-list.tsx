import { Radio, ScrollText } from "lucide";
import type { VNode } from "preact";
import type { AuditFilter, LoggedEvent } from "../../contract/audit.js";
import { changedUrl } from "../lib/router.js";
import { useEventStream } from "../lib/use-event-stream.js";
import { usePages, type More } from "../lib/use-pages.js";
import { Status } from "../ui/badge.js";
import { highlight } from "../ui/highlight.js";
import { Empty, NoMatch, WhenLoaded } from "../ui/states.js";
import { RowLink, Table, type Column } from "../ui/table.js";
import { sqlOf, summaryOf, titleOf, toneOf } from "./event-words.js";

/** A row has one line. An event's drawer fetches the rest. */
const ROW_BYTES = 400;
const LIVE_ROWS = 200;

const COLUMNS: Column<LoggedEvent>[] = [
  {
    title: "Time",
    class: "fit",
    cell: ({ uid, time }) => <RowLink href={changedUrl({ event: uid, at: time })} time={time} />,
  },
  {
    title: "Event",
    class: "fit",
    cell: (event) => <Status tone={toneOf(event)}>{titleOf(event)}</Status>,
  },
  { title: "Person", class: "fit", cell: ({ user }) => <strong>{user}</strong> },
  { title: "Database", class: "fit minor", cell: ({ db_service }) => db_service },
  {
    title: "Details",
    class: "fill",
    cell: (event) => {
      const sql = sqlOf(event);
      if (sql !== undefined) return <code>{highlight(sql.replaceAll("\r\n", "\n"), "sql")}</code>;
      return (
        <span class={toneOf(event) === "bad" ? "toned bad" : "muted"}>{summaryOf(event)}</span>
      );
    },
  },
];

export function PastEvents({
  filter,
  isFiltered,
}: {
  filter: AuditFilter;
  isFiltered: boolean;
}): VNode {
  const list = usePages("GET /v1/audit/events", { ...filter, shorten: ROW_BYTES });
  return (
    <WhenLoaded of={list}>
      {(pages) =>
        pages[0]?.events.length ? (
          <EventTable events={pages.flatMap(({ events }) => events)} more={list.more} />
        ) : isFiltered ? (
          <NoMatch noun="event" page="audit" />
        ) : (
          <Empty icon={ScrollText} title="No events yet">
            Logins, statements and changes show here.
          </Empty>
        )
      }
    </WhenLoaded>
  );
}

export function LiveEvents({ filter }: { filter: AuditFilter }): VNode {
  const query = { ...filter, last: LIVE_ROWS, shorten: ROW_BYTES };
  const tail = useEventStream("GET /v1/audit/tail", query, { keep: LIVE_ROWS, live: {} });
  return (
    <WhenLoaded of={tail}>
      {({ events, state }) => (
        <>
          <div class="card-head" role="status">
            {state === "open" ? (
              <Status tone="good">Following the log</Status>
            ) : (
              <Status tone="warn">The connection was lost. Trying again</Status>
            )}
            <small>The newest {LIVE_ROWS} events</small>
          </div>
          {events.length > 0 ? (
            <EventTable events={events.toReversed()} />
          ) : (
            <Empty icon={Radio} title="Waiting for events">
              Those that match show here as they happen.
            </Empty>
          )}
        </>
      )}
    </WhenLoaded>
  );
}

function EventTable({ events, more }: { events: readonly LoggedEvent[]; more?: More }): VNode {
  return (
    <Table label="Events" columns={COLUMNS} rows={events} rowKey={({ uid }) => uid} more={more} />
  );
}
