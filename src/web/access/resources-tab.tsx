import { FileCode, Plus, Search } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { AnyResource, ChangeOutcome } from "../../contract/resources.js";
import { resourceId } from "../changes/outcome.js";
import { changedUrl, navigate, pageUrl, setParams, useAddress } from "../lib/router.js";
import { checkSession, may, useSession } from "../lib/session.js";
import { useLoad } from "../lib/use-load.js";
import { Button } from "../ui/button.js";
import { FilterBox } from "../ui/filter-box.js";
import { Empty, Notice, WhenLoaded } from "../ui/states.js";
import type { EditableKind } from "./kinds.js";
import { ResourceEditor, StoredResource } from "./resource-editor.js";

const LISTED = 200;

export function ResourcesTab({ of: kind }: { of: EditableKind }): VNode {
  const session = useSession();
  const { params } = useAddress();
  const search = params.get("search") ?? "";
  const [last, setLast] = useState<ChangeOutcome>();
  const list = useLoad("GET /v1/resources/:kind", { kind: kind.kind, search }, { version: last });
  const isNew = params.has("new");
  const name = isNew ? undefined : (params.get("name") ?? list.data?.resources[0]?.metadata.name);

  const applied = (outcome: ChangeOutcome): void => {
    const kept = outcome.resources.find(
      (each) => each.kind === kind.kind && each.action !== "deleted",
    );
    const other = list.data?.resources.find(({ metadata }) => metadata.name !== name);
    setLast(outcome);
    checkSession();
    navigate(changedUrl({ new: false, name: kept?.name ?? other?.metadata.name }), {
      replace: true,
    });
  };

  return (
    <>
      {last?.change_id && (
        <Notice
          tone="good"
          action={<a href={pageUrl(`changes/${last.change_id}`)}>View or revert</a>}
        >
          {last.resources.map((each) => `${resourceId(each)} ${each.action}`).join(", ")}
        </Notice>
      )}
      <div class="card split">
        <div class="split-list">
          <div class="card-head">
            <FilterBox param="search" label="Search" icon={Search} wide />
            {may(session, kind.kind, "create") && (
              <Button
                icon={Plus}
                label={`New ${kind.noun}`}
                onClick={() => setParams({ new: true, name: "" })}
              />
            )}
          </div>
          <WhenLoaded of={list}>
            {({ resources }) => <Names title={kind.title} resources={resources} current={name} />}
          </WhenLoaded>
        </div>
        {isNew && <ResourceEditor kind={kind} onApplied={applied} />}
        {name !== undefined && (
          <StoredResource
            key={`${name} ${last?.change_id ?? ""}`}
            kind={kind}
            name={name}
            onApplied={applied}
          />
        )}
        {!isNew && name === undefined && list.data && (
          <Empty icon={FileCode} title={`No ${kind.noun} ${search ? "matches" : "yet"}`}>
            {search ? "Try other words." : "Add one with the + button, or with postern create."}
          </Empty>
        )}
      </div>
    </>
  );
}

function Names(props: { title: string; resources: AnyResource[]; current?: string }): VNode {
  const { title, resources, current } = props;
  return (
    <nav aria-label={title}>
      {resources.slice(0, LISTED).map(({ metadata: { name, description } }) => (
        <a key={name} href={changedUrl({ name, new: false })} aria-current={name === current}>
          <strong class="cut">{name}</strong>
          <small class="cut">{description}</small>
        </a>
      ))}
      {resources.length > LISTED && (
        <small class="card-body">Search to find the other {resources.length - LISTED}.</small>
      )}
    </nav>
  );
}
