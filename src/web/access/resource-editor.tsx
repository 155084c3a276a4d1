import { Trash2 } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { PosternError } from "../../common/errors.js";
import type { ChangeOutcome, OneResource } from "../../contract/resources.js";
import { call } from "../lib/api.js";
import { may, useSession } from "../lib/session.js";
import { useLoad } from "../lib/use-load.js";
import { useTask } from "../lib/use-task.js";
import { Badge } from "../ui/badge.js";
import { Button } from "../ui/button.js";
import { Problem, WhenLoaded } from "../ui/states.js";
import { ConfirmChange, type PlannedChange } from "./confirm-change.js";
import { InviteButton } from "./invite-button.js";
import type { EditableKind } from "./kinds.js";
import { useDraft } from "./use-draft.js";
import { YamlEditor } from "./yaml-editor.js";

const FILE_NAME = "editor";
const PLACE = new RegExp(String.raw`^ *${FILE_NAME}:(\d+)(?::\d+)?`, "gm");

interface EditorProps {
  kind: EditableKind;
  onApplied: (outcome: ChangeOutcome) => void;
}

export function StoredResource({ name, ...props }: EditorProps & { name: string }): VNode {
  const id = { kind: props.kind.kind, name };
  const loaded = useLoad("GET /v1/resources/:kind/:name", id);
  return (
    <WhenLoaded of={loaded}>
      {(found) => <ResourceEditor {...props} stored={{ ...found, id, reload: loaded.reload }} />}
    </WhenLoaded>
  );
}

type Stored = OneResource & { id: { kind: string; name: string }; reload: () => void };

/** Without `stored`, it makes a new resource. */
export function ResourceEditor({
  kind,
  stored,
  onApplied,
}: EditorProps & { stored?: Stored }): VNode {
  const session = useSession();
  const metadata = stored?.resource.metadata;
  const saved = { text: stored?.yaml ?? kind.template, revision: metadata?.revision };
  const [draft, setDraft] = useDraft(JSON.stringify([session.user, kind.kind, metadata?.name]));
  const { text, revision } = draft ?? saved;
  const [planned, setPlanned] = useState<PlannedChange>();
  const { busy, error, run, clear } = useTask();

  const isFixed = metadata?.labels?.["teleport.dev/origin"] === "config-file";
  const allows = (verb: string): boolean => !isFixed && may(session, kind.kind, verb);
  const isWritable = allows(stored ? "update" : "create");

  const plan = async (verb: PlannedChange["verb"], send: PlannedChange["send"]): Promise<void> =>
    setPlanned({ verb, send, preview: await send(true) });
  const planSave = (base: string | undefined): Promise<void> => {
    const editing = metadata && { kind: kind.kind, name: metadata.name, revision: base };
    const files = [{ name: FILE_NAME, content: text }];
    return plan("Apply", (dry_run) => call("POST /v1/resources", { files, editing, dry_run }));
  };
  const planOverLatest = async ({ id }: Stored): Promise<void> =>
    planSave((await call("GET /v1/resources/:kind/:name", id)).resource.metadata.revision);
  const planDelete = ({ id }: Stored): Promise<void> =>
    plan("Delete", (dry_run) => call("DELETE /v1/resources/:kind/:name", { ...id, dry_run }));
  const discard = (): void => {
    setDraft();
    clear();
    stored?.reload();
  };

  const wrongLine = [...(error?.message.matchAll(PLACE) ?? [])][0]?.[1];
  const canPreview = isWritable && (draft !== undefined || stored === undefined);
  const compare = stored && error?.code === "conflict" && (
    <Button onClick={() => run(() => planOverLatest(stored))}>Compare with the latest</Button>
  );

  return (
    <section class="resource-editor">
      <header class="card-head">
        <h2 class="cut">{metadata?.name ?? `New ${kind.noun}`}</h2>
        {draft && <Badge tone="warn">Unsaved</Badge>}
        {!isWritable && <Badge>{isFixed ? "Set in the config file" : "Read only"}</Badge>}
        <div class="row push">
          {kind.kind === "user" && metadata && allows("update") && (
            <InviteButton user={metadata.name} />
          )}
          {stored && allows("delete") && (
            <Button
              look="quiet"
              icon={Trash2}
              label="Delete"
              onClick={() => run(() => planDelete(stored))}
            />
          )}
          {draft && <Button onClick={discard}>Discard</Button>}
          {isWritable && (
            <Button
              look="primary"
              busy={busy}
              disabled={!canPreview}
              onClick={() => run(() => planSave(revision))}
            >
              Preview changes
            </Button>
          )}
        </div>
      </header>
      <Problem error={error && withLinesNamed(error)} action={compare} />
      <YamlEditor
        text={text}
        readOnly={!isWritable}
        wrongLine={Number(wrongLine)}
        onChange={(next) => setDraft(next === saved.text ? undefined : { text: next, revision })}
        onSubmit={() => canPreview && run(() => planSave(revision))}
      />
      {planned && (
        <ConfirmChange
          change={planned}
          onClose={() => setPlanned(undefined)}
          onApplied={(outcome) => {
            setPlanned(undefined);
            setDraft();
            onApplied(outcome);
          }}
        />
      )}
    </section>
  );
}

function withLinesNamed({ code, message, hint }: PosternError): PosternError {
  return new PosternError(code, message.replace(PLACE, "Line $1"), hint);
}
