import { Braces, Database, Search } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { SECOND } from "../../common/duration.js";
import type { DatabaseSummary } from "../../contract/databases.js";
import { pageUrl, setParams, useAddress } from "../lib/router.js";
import { may, useSession } from "../lib/session.js";
import { useLoad } from "../lib/use-load.js";
import { FilterBox } from "../ui/filter-box.js";
import { FilterChips } from "../ui/filter-chips.js";
import { Page } from "../ui/page.js";
import { Empty, NoMatch, WhenLoaded } from "../ui/states.js";
import { ConnectDialog } from "./connect-dialog.js";
import { DatabaseTable } from "./database-table.js";

export function DatabasesPage(): VNode {
  const { params } = useAddress();
  const { roles } = useSession();
  const [connecting, setConnecting] = useState<DatabaseSummary>();
  const search = params.get("search") ?? "";
  const query = params.get("query") ?? "";
  const labels: string[] = params.get("labels")?.match(/(?:"[^"]*"|[^,])+/g) ?? [];
  const filter = { search: search.trim().replace(/\s+/g, ","), query, labels: labels.join(",") };
  const list = useLoad("GET /v1/databases", filter, {
    refresh: 30 * SECOND,
    version: roles.join(),
  });

  const toggleLabel = (label: string): void => {
    const others = labels.filter((each) => each !== label);
    setParams({ labels: (labels.includes(label) ? others : [...labels, label]).join(",") });
  };
  const isFiltered = search !== "" || query !== "" || labels.length > 0;

  return (
    <Page
      title="Databases"
      about="What your roles let you reach, from here or from your own tools."
    >
      <div class="toolbar" role="search">
        <FilterBox
          param="search"
          label="Search databases"
          placeholder="Search names, descriptions and labels"
          icon={Search}
          wide
        />
        <FilterBox
          param="query"
          label="Filter by expression"
          placeholder='labels["env"] == "prod"'
          icon={Braces}
          wide
          code
        />
      </div>
      <FilterChips of={labels.map((text) => ({ text, remove: () => toggleLabel(text) }))} />
      <section class="card">
        <WhenLoaded of={list}>
          {({ databases }) =>
            databases.length > 0 ? (
              <DatabaseTable
                databases={databases}
                onLabel={toggleLabel}
                onConnect={setConnecting}
              />
            ) : isFiltered ? (
              <NoMatch noun="database" page="databases">
                Try fewer words or labels.
              </NoMatch>
            ) : (
              <NoDatabases />
            )
          }
        </WhenLoaded>
      </section>
      {connecting && (
        <ConnectDialog database={connecting} onClose={() => setConnecting(undefined)} />
      )}
    </Page>
  );
}

function NoDatabases(): VNode {
  const session = useSession();
  const [title, href] = may(session, "db", "create")
    ? ["Add a database", pageUrl("access/databases", { new: true })]
    : session.pages.includes("requests")
      ? ["Request access", pageUrl("requests")]
      : [];
  const action = href && (
    <a class="button" href={href}>
      {title}
    </a>
  );
  return (
    <Empty icon={Database} title="No databases yet" action={action}>
      A database shows here once one of your roles matches its labels.
    </Empty>
  );
}
