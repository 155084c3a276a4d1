import { EyeOff } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { SECOND } from "../../common/duration.js";
import type { SessionSummary } from "../../contract/audit.js";
import { wayOf } from "../audit/event-words.js";
import { pageUrl } from "../lib/router.js";
import { useSession } from "../lib/session.js";
import { useEventStream } from "../lib/use-event-stream.js";
import { useLoad } from "../lib/use-load.js";
import { Status } from "../ui/badge.js";
import { Button } from "../ui/button.js";
import { Facts, Page, Time } from "../ui/page.js";
import { Empty, Notice, WhenLoaded } from "../ui/states.js";
import { EndDialog } from "./end-dialog.js";
import { Player } from "./player.js";
import { lengthOf } from "./session-table.js";

const MOST_EVENTS = 20_000;
/** The shell's longest statement, by default. */
const LONGEST_TEXT = 65_536;

export function SessionPage({ sid }: { sid: string }): VNode {
  const { pages } = useSession();
  const [isEnding, setEnding] = useState(false);
  const [isOver, setOver] = useState(false);
  const refresh = isOver ? undefined : 2 * SECOND;
  const loaded = useLoad("GET /v1/recordings/:sid", { sid }, { refresh });
  // A watcher keeps what they have seen through a break in the connection.
  const [last, setLast] = useState<SessionSummary>();
  if (loaded.data && loaded.data !== last) setLast(loaded.data);
  if (loaded.data?.live === false && !isOver) setOver(true);
  const session = loaded.data ?? (loaded.error?.code === "unreachable" ? last : undefined);

  const actions = session && (
    <>
      {pages.includes("audit") && (
        <a class="button" href={pageUrl("audit", { sid: session.sid })}>
          Show in the audit log
        </a>
      )}
      {session.can_end && (
        <Button look="danger" onClick={() => setEnding(true)}>
          End
        </Button>
      )}
    </>
  );
  return (
    <Page
      title={session ? `${session.user} on ${session.db_service}` : "Session"}
      parent={{ title: "Sessions", href: pageUrl("sessions") }}
      actions={actions}
    >
      <WhenLoaded of={session ? { ...loaded, data: session, error: undefined } : loaded}>
        {(found) => (
          <div class="stack">
            <Details of={found} />
            {found.can_play ? (
              <Recording sid={sid} isLive={found.live} />
            ) : (
              <Empty icon={EyeOff} title="This session cannot be played">
                Session recording is off, or was when it began. Its statements are still in the
                audit log.
              </Empty>
            )}
          </div>
        )}
      </WhenLoaded>
      {isEnding && session && <EndDialog of={session} onClose={() => setEnding(false)} />}
    </Page>
  );
}

function Details({ of: session }: { of: SessionSummary }): VNode {
  const { live, started, db_name, db_user, access_through, remote_address, statements } = session;
  return (
    <section class="card card-body">
      <Facts
        of={[
          [
            "State",
            session.ending ? (
              <Status tone="warn">Ending</Status>
            ) : (
              <Status tone={live ? "good" : "neutral"}>{live ? "Live" : "Ended"}</Status>
            ),
          ],
          ["Started", <Time of={started} style="second" />],
          ["Length", lengthOf(session)],
          ["Statements", statements?.toLocaleString()],
          ["Database name", db_name],
          ["Database user", db_user],
          ["From", [wayOf(access_through), remote_address].filter(Boolean).join(", ")],
        ]}
      />
    </section>
  );
}

function Recording({ sid, isLive }: { sid: string; isLive: boolean }): VNode {
  // Each opening of the stream is recorded as a viewing, so the session's end must not reopen it.
  const [follow] = useState(isLive);
  const input = { sid, follow, shorten: LONGEST_TEXT };
  const stream = useEventStream("GET /v1/recordings/:sid/events", input, {
    keep: MOST_EVENTS,
    live: follow ? { until: "db.session.end" } : undefined,
  });
  return (
    <WhenLoaded of={stream}>
      {({ events, isCut, state }) => (
        <div class="stack">
          {state === "broken" && (
            <Notice tone="warn">The connection was lost. Trying again.</Notice>
          )}
          {isCut && (
            <Notice tone="warn">
              Only the {follow ? "newest" : "first"} {MOST_EVENTS.toLocaleString()} events are here.
              The audit log and <code>postern play</code> have them all.
            </Notice>
          )}
          <Player events={events} isLive={follow && state !== "ended"} />
        </div>
      )}
    </WhenLoaded>
  );
}
