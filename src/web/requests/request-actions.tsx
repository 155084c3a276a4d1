import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { RequestSummary, Review } from "../../contract/requests.js";
import { call } from "../lib/api.js";
import { checkSession, holdRequests, may, useSession } from "../lib/session.js";
import { useTask } from "../lib/use-task.js";
import { Button } from "../ui/button.js";
import { Field } from "../ui/field.js";
import { Notice, Problem } from "../ui/states.js";

interface RequestActionsProps {
  of: RequestSummary;
  onDone: (isGone: boolean) => void;
}

export function RequestActions({ of, onDone }: RequestActionsProps): VNode {
  const { id, user, state, reviewable } = of;
  const session = useSession();
  const [reason, setReason] = useState("");
  const [isWithdrawing, setWithdrawing] = useState(false);
  const { error, run } = useTask();

  const isOwn = user === session.user;
  const isHeld = session.access_requests.includes(id);
  const others = session.access_requests.filter((each) => each !== id);
  const mayOverrule = !isOwn && state === "PENDING" && may(session, "access_request", "update");
  const mayWithdraw =
    (state === "PENDING" || state === "APPROVED") &&
    (isOwn || may(session, "access_request", "delete"));

  const decide = (decision: Review["state"]): void =>
    run(async () => {
      const input = { id, state: decision, reason: reason.trim() || undefined };
      if (reviewable) await call("POST /v1/requests/:id/reviews", input);
      else await call("POST /v1/requests/:id/resolution", input);
      onDone(false);
    });
  const withdraw = async (): Promise<void> => {
    await call("DELETE /v1/requests/:id", { id });
    checkSession();
    onDone(true);
  };

  return (
    <>
      {(reviewable || mayOverrule) && (
        <Field
          label="Comment"
          hint={
            reviewable
              ? undefined
              : "As an administrator, you decide at once, whatever the thresholds."
          }
          value={reason}
          onChange={setReason}
        />
      )}
      <Problem error={error} />
      <div class="row">
        {(reviewable || mayOverrule) && (
          <>
            <Button look="primary" onClick={() => decide("APPROVED")}>
              Approve
            </Button>
            <Button onClick={() => decide("DENIED")}>Deny</Button>
          </>
        )}
        {isOwn && state === "APPROVED" && (
          <Button
            look={isHeld ? undefined : "primary"}
            onClick={() => run(() => holdRequests(isHeld ? others : [...others, id]))}
          >
            {isHeld ? "Drop these roles" : "Assume these roles"}
          </Button>
        )}
        {mayWithdraw && (
          <Button
            look="quiet"
            aria-expanded={isWithdrawing}
            onClick={() => setWithdrawing(!isWithdrawing)}
          >
            Withdraw
          </Button>
        )}
      </div>
      {isWithdrawing && (
        <Notice
          tone="warn"
          action={
            <Button look="danger" onClick={() => run(withdraw)}>
              Withdraw for good
            </Button>
          }
        >
          This removes the request, and ends the sessions that use it.
        </Notice>
      )}
    </>
  );
}
