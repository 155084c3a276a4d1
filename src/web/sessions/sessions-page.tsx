import { Database, SquarePlay, User } from "lucide";
import type { VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import { SECOND } from "../../common/duration.js";
import type { SessionSummary } from "../../contract/audit.js";
import type { Input } from "../../contract/routes.js";
import { timeOf } from "../audit/filters.js";
import { TimeRange } from "../audit/time-range.js";
import { sentence } from "../lib/format.js";
import { useAddress } from "../lib/router.js";
import { may, useSession } from "../lib/session.js";
import { useLoad } from "../lib/use-load.js";
import { usePages } from "../lib/use-pages.js";
import { Badge } from "../ui/badge.js";
import { FilterBox } from "../ui/filter-box.js";
import { Page } from "../ui/page.js";
import { Empty, NoMatch, Notice, WhenLoaded } from "../ui/states.js";
import { EndDialog } from "./end-dialog.js";
import { SessionPage } from "./session-page.js";
import { SessionTable } from "./session-table.js";

export function SessionsPage(): VNode {
  const sid = useAddress().segments[1];
  return sid === undefined ? <Lists /> : <SessionPage key={sid} sid={sid} />;
}

function Lists(): VNode {
  const { params } = useAddress();
  const names = { user: params.get("user") ?? "", db_service: params.get("db_service") ?? "" };
  const [ending, setEnding] = useState<SessionSummary>();
  const list = useLoad("GET /v1/sessions", {}, { refresh: 2 * SECOND, version: ending });
  const live = list.data?.sessions.filter((each) =>
    (["user", "db_service"] as const).every((key) => ["", each[key]].includes(names[key])),
  );

  return (
    <Page title="Sessions" about="Who is connected now, and what earlier sessions ran.">
      <div class="toolbar" role="search">
        <FilterBox param="user" label="Person" icon={User} />
        <FilterBox param="db_service" label="Database" icon={Database} />
        <TimeRange />
      </div>
      {list.data?.warning && <Notice tone="warn">{sentence(list.data.warning)}</Notice>}
      <section class="card">
        <header class="card-head">
          <h2>Live</h2>
          {live && (
            <Badge tone={live.length > 0 ? "good" : "neutral"}>{live.length} connected</Badge>
          )}
        </header>
        <WhenLoaded of={list}>
          {() =>
            live?.length ? (
              <SessionTable label="Live sessions" sessions={live} onEnd={setEnding} />
            ) : (
              <p class="card-body muted">A session shows here as soon as it begins.</p>
            )
          }
        </WhenLoaded>
      </section>
      {may(useSession(), "session", "list") && (
        <Past names={names} liveSids={live?.map(({ sid }) => sid).join() ?? ""} />
      )}
      {ending && <EndDialog of={ending} onClose={() => setEnding(undefined)} />}
    </Page>
  );
}

function Past({
  names,
  liveSids,
}: {
  names: Input<"GET /v1/recordings">;
  liveSids: string;
}): VNode {
  const { params } = useAddress();
  const [from, to] = [params.get("from") ?? "", params.get("to") ?? ""];
  const times = useMemo(
    () => ({ from: timeOf(from, Date.now()), to: timeOf(to, Date.now()) }),
    [from, to],
  );
  const query = { ...names, ...times };
  const list = usePages("GET /v1/recordings", query, { version: liveSids });
  const past = list.data?.flatMap(({ sessions }) => sessions).filter(({ live }) => !live) ?? [];

  return (
    <section class="card">
      <header class="card-head">
        <h2>Past</h2>
      </header>
      <WhenLoaded of={list}>
        {() =>
          past.length > 0 || list.more ? (
            <SessionTable label="Past sessions" sessions={past} more={list.more} />
          ) : Object.values(query).some(Boolean) ? (
            <NoMatch noun="session" page="sessions" />
          ) : (
            <Empty icon={SquarePlay} title="No sessions yet">
              Once one has ended, it can be played back here.
            </Empty>
          )
        }
      </WhenLoaded>
    </section>
  );
}
