import type { VNode } from "preact";
import type { ChangeOutcome } from "../../contract/resources.js";
import { Preview } from "../changes/outcome.js";
import { useTask } from "../lib/use-task.js";
import { Dialog } from "../ui/dialog.js";
import { Problem } from "../ui/states.js";

export interface PlannedChange {
  readonly verb: "Apply" | "Delete";
  readonly preview: ChangeOutcome;
  /** The one request, so that what is applied is what was previewed. */
  readonly send: (dryRun: boolean) => Promise<ChangeOutcome>;
}

interface ConfirmChangeProps {
  change: PlannedChange;
  onApplied: (outcome: ChangeOutcome) => void;
  onClose: () => void;
}

export function ConfirmChange({ change, onApplied, onClose }: ConfirmChangeProps): VNode {
  const { verb, preview, send } = change;
  const { busy, error, run } = useTask();
  const submit = {
    children: verb,
    look: verb === "Delete" ? "danger" : "primary",
    busy,
    disabled: preview.resources.every(({ action }) => action === "unchanged"),
  } as const;
  const apply = (): void => run(async () => onApplied(await send(false)));
  return (
    <Dialog
      title="Preview of the change"
      shape="wide"
      onClose={onClose}
      onSubmit={apply}
      submit={submit}
    >
      <Problem error={error} />
      <Preview of={preview} />
    </Dialog>
  );
}
