import { Undo2 } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { JournalChange } from "../../contract/changes.js";
import { pageUrl } from "../lib/router.js";
import { may, useSession } from "../lib/session.js";
import { useLoad } from "../lib/use-load.js";
import { Status } from "../ui/badge.js";
import { Button } from "../ui/button.js";
import { Checkbox } from "../ui/field.js";
import { Facts, Page, Time } from "../ui/page.js";
import { WhenLoaded } from "../ui/states.js";
import { ResourceDiff, resourceId } from "./outcome.js";
import { RevertDialog } from "./revert-dialog.js";

const STATUSES = {
  applied: ["good", "Applied"],
  partly_reverted: ["warn", "Partly reverted"],
  reverted: ["neutral", "Reverted"],
} as const;

export function ChangeStatus({ of }: { of: JournalChange["status"] }): VNode {
  return <Status tone={STATUSES[of][0]}>{STATUSES[of][1]}</Status>;
}

export function ChangePage({ id }: { id: string }): VNode {
  const session = useSession();
  const change = useLoad("GET /v1/changes/:id", { id });
  const [kept, setKept] = useState<string[]>([]);
  const [isReverting, setReverting] = useState(false);

  const resources = change.data?.resources ?? [];
  const chosen = resources.map(resourceId).filter((each) => !kept.includes(each));
  const mayRevert = resources.some(({ kind }) =>
    ["create", "update", "delete"].some((verb) => may(session, kind, verb)),
  );
  const revert = (
    <Button
      look="primary"
      icon={Undo2}
      disabled={chosen.length === 0}
      onClick={() => setReverting(true)}
    >
      Preview revert{kept.length > 0 && ` of ${chosen.length}`}
    </Button>
  );
  const chooser = (name: string): VNode => (
    <Checkbox
      checked={chosen.includes(name)}
      onChange={(on) => setKept(on ? kept.filter((each) => each !== name) : [...kept, name])}
    >
      {name}
    </Checkbox>
  );

  return (
    <Page
      title={id}
      parent={{ title: "Changes", href: pageUrl("changes") }}
      actions={mayRevert && revert}
    >
      <WhenLoaded of={change}>
        {({ time, actor, status, expires, reverts, reverted_by }) => (
          <div class="stack">
            <section class="card card-body">
              <Facts
                of={[
                  ["Made", <Time of={time} style="second" />],
                  ["By", actor],
                  ["Status", <ChangeStatus of={status} />],
                  ["Reverts", reverts && <ChangeLinks ids={[reverts]} />],
                  ["Reverted by", reverted_by.length > 0 && <ChangeLinks ids={reverted_by} />],
                  ["Kept until", <Time of={expires} />],
                ]}
              />
            </section>
            {resources.map((each) => (
              <ResourceDiff
                of={each}
                title={mayRevert && resources.length > 1 ? chooser(resourceId(each)) : undefined}
              />
            ))}
          </div>
        )}
      </WhenLoaded>
      {isReverting && (
        <RevertDialog
          id={id}
          only={kept.length > 0 ? chosen : []}
          onClose={() => setReverting(false)}
        />
      )}
    </Page>
  );
}

function ChangeLinks({ ids }: { ids: readonly string[] }): VNode {
  return (
    <span class="row">
      {ids.map((id) => (
        <a href={pageUrl(`changes/${id}`)}>{id}</a>
      ))}
    </span>
  );
}
