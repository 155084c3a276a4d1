import { Download, History } from "lucide";
import type { VNode } from "preact";
import type { JournalChange } from "../../contract/changes.js";
import { urlOf } from "../lib/api.js";
import { pageUrl, useAddress } from "../lib/router.js";
import { useLoad } from "../lib/use-load.js";
import { Icon } from "../ui/icon.js";
import { Page } from "../ui/page.js";
import { Empty, WhenLoaded } from "../ui/states.js";
import { RowLink, Table, type Column } from "../ui/table.js";
import { ChangePage, ChangeStatus } from "./change-page.js";
import { resourceId } from "./outcome.js";

const NAMED = 3;

const COLUMNS: Column<JournalChange>[] = [
  {
    title: "Time",
    class: "fit",
    cell: ({ id, time }) => <RowLink href={pageUrl(`changes/${id}`)} time={time} />,
  },
  { title: "By", class: "fit minor", cell: ({ actor }) => <strong>{actor}</strong> },
  {
    title: "Change",
    class: "fill",
    cell: ({ resources, reverts }) => (
      <>
        {reverts !== undefined && "Revert: "}
        {resources.slice(0, NAMED).map((resource, index) => (
          <>
            <span class="muted">{`${index > 0 ? ", " : ""}${resource.action} `}</span>
            <code>{resourceId(resource)}</code>
          </>
        ))}
        {resources.length > NAMED && (
          <span class="muted"> and {resources.length - NAMED} more</span>
        )}
      </>
    ),
  },
  { title: "Status", class: "fit", cell: ({ status }) => <ChangeStatus of={status} /> },
];

export function ChangesPage(): VNode {
  const id = useAddress().segments[1];
  return id === undefined ? <Journal /> : <ChangePage key={id} id={id} />;
}

function Journal(): VNode {
  const journal = useLoad("GET /v1/changes");
  return (
    <Page
      title="Changes"
      about="Every change to the configuration in the last seven days. Open one to revert it."
      actions={
        <a class="button" href={urlOf("GET /v1/changes.csv")} download>
          <Icon of={Download} />
          Export CSV
        </a>
      }
    >
      <section class="card">
        <WhenLoaded of={journal}>
          {({ changes }) =>
            changes.length > 0 ? (
              <Table label="Changes" columns={COLUMNS} rows={changes} rowKey={({ id }) => id} />
            ) : (
              <Empty icon={History} title="Nothing has changed in seven days">
                Edits to roles, users, databases and settings show here.
              </Empty>
            )
          }
        </WhenLoaded>
      </section>
    </Page>
  );
}
