import { Hand, Plus } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { SECOND } from "../../common/duration.js";
import type { RequestSummary } from "../../contract/requests.js";
import { navigate, pageUrl, useAddress } from "../lib/router.js";
import { useLoad } from "../lib/use-load.js";
import { Tags } from "../ui/badge.js";
import { Button } from "../ui/button.js";
import { Page, Time } from "../ui/page.js";
import { Empty, WhenLoaded } from "../ui/states.js";
import { RowLink, Table, type Column } from "../ui/table.js";
import { NewRequestDialog } from "./new-request-dialog.js";
import { RequestDrawer, RequestState } from "./request-drawer.js";

const COLUMNS: Column<RequestSummary>[] = [
  {
    title: "Requested",
    class: "fit",
    cell: ({ id, created }) => (
      <RowLink href={pageUrl(`requests/${id}`)} time={created} style="minute" />
    ),
  },
  { title: "Person", class: "fit", cell: ({ user }) => <strong>{user}</strong> },
  { title: "Roles", class: "fit", cell: ({ roles }) => <Tags of={roles} /> },
  { title: "Reason", class: "fill minor", cell: ({ reason }) => reason },
  { title: "Ends", class: "fit minor muted", cell: ({ expires }) => <Time of={expires} /> },
  { title: "State", class: "fit", cell: (request) => <RequestState of={request} /> },
];

export function RequestsPage(): VNode {
  const openId = useAddress().segments[1];
  const [isAsking, setAsking] = useState(false);
  const list = useLoad("GET /v1/requests", {}, { refresh: 5 * SECOND });
  const requestable = list.data?.requestable_roles ?? [];

  return (
    <Page
      title="Requests"
      about="Ask for a role for a limited time, and review what others ask for."
      actions={
        requestable.length > 0 && (
          <Button look="primary" icon={Plus} onClick={() => setAsking(true)}>
            Request access
          </Button>
        )
      }
    >
      <section class="card">
        <WhenLoaded of={list}>
          {({ requests }) =>
            requests.length > 0 ? (
              <Table label="Requests" columns={COLUMNS} rows={requests} rowKey={({ id }) => id} />
            ) : (
              <Empty icon={Hand} title="No requests">
                Yours show here, with those that you can review.
              </Empty>
            )
          }
        </WhenLoaded>
      </section>
      {isAsking && (
        <NewRequestDialog
          requestable={requestable}
          onCreated={list.reload}
          onClose={() => setAsking(false)}
        />
      )}
      {openId !== undefined && (
        <RequestDrawer
          key={openId}
          id={openId}
          onChanged={list.reload}
          onClose={() => navigate(pageUrl("requests"))}
        />
      )}
    </Page>
  );
}
