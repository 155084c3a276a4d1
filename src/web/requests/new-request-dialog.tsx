import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { call } from "../lib/api.js";
import { useTask } from "../lib/use-task.js";
import { Dialog } from "../ui/dialog.js";
import { Checklist, Field, Select } from "../ui/field.js";
import { Problem } from "../ui/states.js";

const DURATIONS = [
  ["15m", "15 minutes"],
  ["1h", "1 hour"],
  ["4h", "4 hours"],
  ["1d", "1 day"],
  ["", "As long as my roles allow"],
] as const;

interface NewRequestDialogProps {
  requestable: string[];
  onCreated: () => void;
  onClose: () => void;
}

export function NewRequestDialog(props: NewRequestDialogProps): VNode {
  const { requestable, onCreated, onClose } = props;
  const [roles, setRoles] = useState(requestable.length === 1 ? requestable : []);
  const [reason, setReason] = useState("");
  const [duration, setDuration] = useState("1h");
  const [reviewers, setReviewers] = useState("");
  const { busy, error, run } = useTask();

  const send = async (): Promise<void> => {
    await call("POST /v1/requests", {
      roles,
      reason: reason.trim() || undefined,
      max_duration: duration || undefined,
      reviewers: reviewers
        .split(",")
        .map((name) => name.trim())
        .filter(Boolean),
    });
    onCreated();
    onClose();
  };
  const submit = { children: "Send request", busy, disabled: roles.length === 0 };

  return (
    <Dialog title="Request access" onClose={onClose} onSubmit={() => run(send)} submit={submit}>
      <Checklist label="Roles" options={requestable} chosen={roles} onChange={setRoles} />
      <Field
        label="Reason"
        hint="Reviewers and auditors read this."
        autofocus
        value={reason}
        onChange={setReason}
      />
      <Select label="For at most" options={DURATIONS} value={duration} onChange={setDuration} />
      <Field
        label="Suggested reviewers"
        hint="Optional. Separate names with commas."
        value={reviewers}
        onChange={setReviewers}
      />
      <Problem error={error} />
    </Dialog>
  );
}
