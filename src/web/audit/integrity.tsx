import { ShieldAlert, ShieldCheck, ShieldQuestionMark } from "lucide";
import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { AuditStatus, Verification } from "../../contract/audit.js";
import { call } from "../lib/api.js";
import { counted, formatTime, sentence } from "../lib/format.js";
import { useLoad } from "../lib/use-load.js";
import { useTask, type Task } from "../lib/use-task.js";
import { Status } from "../ui/badge.js";
import { Button } from "../ui/button.js";
import { Dialog } from "../ui/dialog.js";
import { Facts, Time } from "../ui/page.js";
import { Notice, Problem } from "../ui/states.js";

interface Integrity extends Pick<Task, "busy" | "error"> {
  readonly status: AuditStatus;
  readonly verify: () => void;
}

/** Undefined for someone who may read only a part of the log. */
export function useIntegrity(): Integrity | undefined {
  const { data } = useLoad("GET /v1/audit/status");
  const [latest, setLatest] = useState<Verification>();
  const { busy, error, run } = useTask();
  const verify = (): void => run(async () => setLatest(await call("POST /v1/audit/verify", {})));
  // The server keeps the result, so the whole log is read unasked only once after each start.
  useEffect(() => {
    if (data && data.verification === undefined) verify();
  }, [data]);
  const status = data && { ...data, verification: latest ?? data.verification };
  return status && { status, busy, error, verify };
}

export function IntegrityButton({ of }: { of: Integrity }): VNode {
  const [isOpen, setOpen] = useState(false);
  const { verification } = of.status;
  const [icon, tone, words] = !verification
    ? [ShieldQuestionMark, "neutral", of.busy ? "Verifying the log" : "Not verified"]
    : verification.ok
      ? [ShieldCheck, "good", `Verified ${formatTime(verification.time, "minute")}`]
      : [ShieldAlert, "bad", "Does not verify"];
  return (
    <>
      <Button
        icon={icon}
        busy={of.busy}
        onClick={() => setOpen(true)}
        class={`button toned ${tone}`}
      >
        {words}
      </Button>
      {isOpen && <IntegrityDialog of={of} onClose={() => setOpen(false)} />}
    </>
  );
}

/** What an auditor must not miss. Nothing, while all is well. */
export function IntegrityAlarms({ of }: { of: AuditStatus }): VNode {
  const { failure, verification, sinks } = of;
  const [problem, ...others] = verification?.problems ?? [];
  return (
    <>
      {failure && <Notice tone="bad">Statements are being refused: {failure}</Notice>}
      {problem && (
        <Notice tone="bad">
          <strong>The audit log has been changed or damaged.</strong>
          <p>{findingText(problem)}</p>
          {others.length > 0 && <p>And {counted(others.length, "more fault")}.</p>}
        </Notice>
      )}
      {sinks.map(
        ({ name, error }) =>
          error && (
            <Notice tone="warn">
              The sink {name} is failing: {error}
            </Notice>
          ),
      )}
    </>
  );
}

function IntegrityDialog({ of, onClose }: { of: Integrity; onClose: () => void }): VNode {
  const { verification, checkpoint, sinks } = of.status;
  const again = (
    <Button look="primary" busy={of.busy} onClick={of.verify}>
      Verify now
    </Button>
  );
  const sinkStates = sinks.map(({ name, error, caught_up }) => (
    <p>
      <Status tone={error ? "bad" : caught_up ? "good" : "warn"}>
        {name}: {error ? "failing" : caught_up ? "up to date" : "catching up"}
      </Status>
    </p>
  ));
  return (
    <Dialog title="The log's integrity" shape="wide" onClose={onClose} actions={again}>
      <Problem error={of.error} />
      {verification?.ok && (
        <Notice tone="good">
          {counted(verification.events, "event")} in {counted(verification.files, "file")} matched
          their signed checkpoints.
        </Notice>
      )}
      {verification?.problems.map((each) => (
        <Notice tone="bad">{findingText(each)}</Notice>
      ))}
      {verification?.notes.map((each) => (
        <Notice tone="accent">{findingText(each)}</Notice>
      ))}
      <Facts
        of={[
          ["Last checked", verification && <Time of={verification.time} style="full" />],
          ["Checkpoint", <code>{verification?.checkpoint ?? checkpoint}</code>],
          ["Sinks", sinks.length > 0 ? sinkStates : "None"],
        ]}
      />
      <small>
        This is the server's word on its own log. To rule out the server too, check a copy elsewhere
        with <code>postern audit verify</code>.
      </small>
    </Dialog>
  );
}

function findingText({ file, line, message }: Verification["problems"][number]): string {
  return `${file}${line === undefined ? "" : `, line ${line}`}: ${sentence(message)}`;
}
