import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { SessionSummary } from "../../contract/audit.js";
import { call } from "../lib/api.js";
import { useTask } from "../lib/use-task.js";
import { Dialog } from "../ui/dialog.js";
import { Field } from "../ui/field.js";
import { Problem } from "../ui/states.js";

interface EndDialogProps {
  of: SessionSummary;
  onClose: () => void;
}

export function EndDialog({ of: { sid, user, db_service }, onClose }: EndDialogProps): VNode {
  const [reason, setReason] = useState("");
  const { busy, error, run } = useTask();
  const end = async (): Promise<void> => {
    await call("DELETE /v1/sessions/:sid", { sid, reason: reason.trim() });
    onClose();
  };
  const submit = { children: "End session", look: "danger", busy } as const;
  return (
    <Dialog title="End this session?" onClose={onClose} onSubmit={() => run(end)} submit={submit}>
      <p>
        This disconnects <strong>{user}</strong> from <strong>{db_service}</strong>, cancels the
        running statement and rolls back an open transaction. They can connect again.
      </p>
      <Field
        label="Reason"
        hint="Optional. They see it, and it is recorded."
        autofocus
        value={reason}
        onChange={setReason}
      />
      <Problem error={error} />
    </Dialog>
  );
}
