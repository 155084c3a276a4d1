import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { RevertOutcome, RevertRequest } from "../../contract/changes.js";
import { call } from "../lib/api.js";
import { counted } from "../lib/format.js";
import { navigate, pageUrl } from "../lib/router.js";
import { checkSession } from "../lib/session.js";
import { useTask } from "../lib/use-task.js";
import { Button } from "../ui/button.js";
import { Dialog } from "../ui/dialog.js";
import { Loading, Notice, Problem } from "../ui/states.js";
import { Preview, resourceId } from "./outcome.js";

interface RevertDialogProps {
  id: string;
  /** Empty for the whole change. */
  only: string[];
  onClose: () => void;
}

export function RevertDialog({ id, only, onClose }: RevertDialogProps): VNode {
  const [plan, setPlan] = useState<{ force: boolean; outcome: RevertOutcome }>();
  const { busy, error, run } = useTask();
  const post = (body: RevertRequest): Promise<RevertOutcome> =>
    call("POST /v1/changes/:id/revert", { id, only, ...body });
  const preview = (force: boolean): void =>
    run(async () => setPlan({ force, outcome: await post({ force, preview: true }) }));
  useEffect(() => preview(false), []);

  const revert = async (): Promise<void> => {
    const outcome = await post({ force: plan?.force });
    checkSession();
    // Something changed after the preview, and nothing was reverted: show why.
    if (outcome.change_id === undefined) setPlan({ force: false, outcome });
    else navigate(pageUrl(`changes/${outcome.change_id}`));
  };

  const count = plan?.outcome.resources.length ?? 0;
  const changed = plan?.outcome.skipped.filter(({ reason }) => reason === "changed_since") ?? [];
  const warnings = plan?.outcome.warnings.filter((text) => !text.includes("--force")) ?? [];
  const children = count === 0 ? "Revert" : `Revert ${counted(count, "resource")}`;
  const submit = { children, look: "danger", busy, disabled: count === 0 } as const;

  return (
    <Dialog
      title="Preview of the revert"
      shape="wide"
      onClose={onClose}
      onSubmit={() => run(revert)}
      submit={submit}
    >
      <Problem error={error} />
      {changed.length > 0 && (
        <Notice
          tone="warn"
          action={<Button onClick={() => preview(true)}>Overwrite anyway</Button>}
        >
          <strong>Changed since, and left alone</strong>
          <p>{changed.map(resourceId).join(", ")}</p>
        </Notice>
      )}
      {plan?.force && <Notice tone="warn">This overwrites what has changed since.</Notice>}
      {plan ? <Preview of={{ ...plan.outcome, warnings }} /> : !error && <Loading />}
    </Dialog>
  );
}
