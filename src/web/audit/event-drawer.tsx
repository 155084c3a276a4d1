import { SearchX } from "lucide";
import type { VNode } from "preact";
import { printableJson } from "../../common/printable.js";
import type { LoggedEvent } from "../../contract/audit.js";
import { changedUrl, pageUrl, setParams, type Query } from "../lib/router.js";
import { may, useSession } from "../lib/session.js";
import { useLoad } from "../lib/use-load.js";
import { Status } from "../ui/badge.js";
import { CodeBlock } from "../ui/code.js";
import { Dialog } from "../ui/dialog.js";
import { Facts, Time } from "../ui/page.js";
import { Empty, WhenLoaded } from "../ui/states.js";
import { sqlOf, summaryOf, titleOf, toneOf } from "./event-words.js";

const LONGEST_TEXT = 1024 * 1024;
const CLOSED = { event: "", at: "" };

/** The event's time spares the server a search of the whole log. */
export function EventDrawer({ uid, time }: { uid: string; time: string }): VNode {
  const end = new Date(Date.parse(time) + 1).toJSON() as string | null;
  const found = useLoad("GET /v1/audit/events", {
    grep: uid,
    type: ["*", "audit.checkpoint"],
    ...(end !== null && { from: time, to: end }),
    order: "oldest",
    shorten: LONGEST_TEXT,
  });
  return (
    <Dialog title="Event" shape="drawer" onClose={() => setParams(CLOSED)}>
      <WhenLoaded of={found}>
        {({ events }) => {
          const event = events.find((each) => each.uid === uid);
          return event ? (
            <Details of={event} />
          ) : (
            <Empty icon={SearchX} title="There is no such event">
              It is past the log's retention, or your roles do not reach it.
            </Empty>
          );
        }}
      </WhenLoaded>
    </Dialog>
  );
}

function Details({ of: event }: { of: LoggedEvent }): VNode {
  const { user, db_service, sid, query_ei = event.ei } = event;
  const sql = sqlOf(event);
  const narrowing = (text: string, filter: Query): VNode => (
    <a href={changedUrl({ ...CLOSED, ...filter })} title="Filter by this">
      {text}
    </a>
  );
  const wasRefused = event.event === "db.session.start" && event.success === false;
  const mayOpen = may(useSession(), "session", "read") && sid !== undefined && !wasRefused;
  const at = event.event.startsWith("db.session.") ? query_ei : undefined;

  return (
    <div class="stack">
      <Facts
        of={[
          ["Event", <Status tone={toneOf(event)}>{titleOf(event)}</Status>],
          ["Time", <Time of={event.time} style="full" />],
          ["Person", user && narrowing(user, { user })],
          ["Database", db_service && narrowing(db_service, { db_service })],
          ["Session", sid && <code>{narrowing(sid, { sid })}</code>],
          ["Details", sql === undefined && summaryOf(event)],
        ]}
      />
      {sql && <CodeBlock name="statement" text={sql} language="sql" />}
      {mayOpen && (
        <div class="row">
          <a class="button" href={pageUrl(`sessions/${encodeURIComponent(sid)}`, { at })}>
            Show in its session
          </a>
        </div>
      )}
      <h3>As recorded</h3>
      <CodeBlock name="JSON" text={printableJson(JSON.stringify(event, null, 2))} language="json" />
    </div>
  );
}
