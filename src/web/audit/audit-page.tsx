import { Download, Radio, RefreshCw } from "lucide";
import type { VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import { SECOND } from "../../common/duration.js";
import { urlOf } from "../lib/api.js";
import { setParams, useAddress } from "../lib/router.js";
import { useLoad } from "../lib/use-load.js";
import { Button } from "../ui/button.js";
import { Icon } from "../ui/icon.js";
import { Page } from "../ui/page.js";
import { WhenLoaded } from "../ui/states.js";
import { ActivityChart } from "./activity-chart.js";
import { EventDrawer } from "./event-drawer.js";
import { LiveEvents, PastEvents } from "./event-list.js";
import { FilterBar } from "./filter-bar.js";
import { FILTER_PARAMS, filterOf } from "./filters.js";
import { IntegrityAlarms, IntegrityButton, useIntegrity } from "./integrity.js";

const EXPORTS = [
  ["csv", "CSV"],
  ["jsonl", "JSON"],
] as const;

export function AuditPage(): VNode {
  const { params } = useAddress();
  const [refreshes, setRefreshes] = useState(0);
  const values = FILTER_PARAMS.map((name) => params.get(name));
  const filter = useMemo(() => filterOf(params, Date.now()), [...values, refreshes]);
  const isLive = params.has("live") && !params.get("to");
  const opened = params.get("event");
  const integrity = useIntegrity();
  const again = { refresh: isLive ? 5 * SECOND : undefined, version: refreshes };
  const activity = useLoad("GET /v1/audit/activity", { ...filter, buckets: 90 }, again);

  const actions = (
    <>
      {integrity && <IntegrityButton of={integrity} />}
      {EXPORTS.map(([format, name]) => (
        <a
          class="button"
          href={urlOf("GET /v1/audit/export", { ...filter, format })}
          aria-label={`Export ${name}`}
          title="Export every event that matches"
          download
        >
          <Icon of={Download} />
          {name}
        </a>
      ))}
      <Button
        icon={Radio}
        aria-pressed={isLive}
        onClick={() => setParams({ live: !isLive, to: "" })}
      >
        Live
      </Button>
      <Button icon={RefreshCw} label="Refresh" onClick={() => setRefreshes(refreshes + 1)} />
    </>
  );

  return (
    <Page title="Audit log" about="Every login, statement and change." actions={actions}>
      {integrity && <IntegrityAlarms of={integrity.status} />}
      <FilterBar />
      {/* A filter that the server refuses fails the list too, which says why. */}
      {activity.error?.code !== "invalid_input" && (
        <section class="card activity-card">
          <WhenLoaded of={activity}>{(data) => <ActivityChart of={data} />}</WhenLoaded>
        </section>
      )}
      <section class="card events" key={refreshes}>
        {isLive ? (
          <LiveEvents filter={filter} />
        ) : (
          <PastEvents filter={filter} isFiltered={values.some(Boolean)} />
        )}
      </section>
      {opened && <EventDrawer key={opened} uid={opened} time={params.get("at") ?? ""} />}
    </Page>
  );
}
