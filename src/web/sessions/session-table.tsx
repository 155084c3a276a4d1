import type { VNode } from "preact";
import type { SessionSummary } from "../../contract/audit.js";
import { wayOf } from "../audit/event-words.js";
import { formatElapsed } from "../lib/format.js";
import { pageUrl } from "../lib/router.js";
import type { More } from "../lib/use-pages.js";
import { Button } from "../ui/button.js";
import { Time } from "../ui/page.js";
import { RowLink, Table, type Column } from "../ui/table.js";

const sessionUrl = (sid: string): string => pageUrl(`sessions/${encodeURIComponent(sid)}`);

const COLUMNS: Column<SessionSummary>[] = [
  {
    title: "Started",
    class: "fit",
    cell: ({ sid, started, can_play }) =>
      can_play ? (
        <RowLink href={sessionUrl(sid)} time={started} />
      ) : (
        <span class="muted">
          <Time of={started} style="second" />
        </span>
      ),
  },
  { title: "Person", class: "fit", cell: ({ user }) => <strong>{user}</strong> },
  {
    title: "Database",
    class: "fill",
    cell: ({ db_service, db_name, db_user }) => (
      <>
        <bdi>{db_service}</bdi>
        <span class="muted minor">
          {" / "}
          <bdi>{db_name}</bdi> as <bdi>{db_user}</bdi>
        </span>
      </>
    ),
  },
  { title: "From", class: "fit minor muted", cell: ({ access_through }) => wayOf(access_through) },
  {
    title: "Statements",
    class: "fit minor number",
    cell: ({ statements }) => statements?.toLocaleString(),
  },
  { title: "Length", class: "fit minor number", cell: lengthOf },
];

interface SessionTableProps {
  label: string;
  sessions: readonly SessionSummary[];
  more?: More;
  onEnd?: (session: SessionSummary) => void;
}

export function SessionTable({ label, sessions, more, onEnd }: SessionTableProps): VNode {
  const actions: Column<SessionSummary> = {
    title: "",
    class: "fit",
    cell: (session) => (
      <span class="row-actions">
        {session.can_play && (
          <a class="button" href={sessionUrl(session.sid) + (session.live ? "" : "?play=true")}>
            {session.live ? "Watch" : "Play"}
          </a>
        )}
        {session.can_end && <Button onClick={() => onEnd?.(session)}>End</Button>}
      </span>
    ),
  };
  const columns = [...COLUMNS, actions];
  return (
    <Table label={label} columns={columns} rows={sessions} rowKey={({ sid }) => sid} more={more} />
  );
}

export function lengthOf({ started, ended, live }: SessionSummary): string {
  if (!live && !ended) return "";
  return formatElapsed((ended ? Date.parse(ended) : Date.now()) - Date.parse(started));
}
