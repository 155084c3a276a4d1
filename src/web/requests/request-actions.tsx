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
  const { id, user, state, reviewable, own: isOwn } = of;
  const session = useSession();
  const [reason, setReason] = useState("");
  const [confirming, setConfirming] = useState<"override" | "withdraw">();
  const { error, run } = useTask();

  const isHeld = session.access_requests.includes(id);
  const others = session.access_requests.filter((each) => each !== id);
  const mayOverride =
    user !== session.user && state === "PENDING" && may(session, "access_request", "update");
  const mayWithdraw =
    (state === "PENDING" || state === "APPROVED") &&
    (isOwn || may(session, "access_request", "delete"));

  const decide = (by: "reviews" | "resolution", decision: Review["state"]): void =>
    run(async () => {
      const input = { id, state: decision, reason: reason.trim() || undefined };
      await call(`POST /v1/requests/:id/${by}`, input);
      setConfirming(undefined);
      onDone(false);
    });
  const withdraw = async (): Promise<void> => {
    await call("DELETE /v1/requests/:id", { id });
    checkSession();
    onDone(true);
  };
  const opener = (what: typeof confirming, label: string): VNode => (
    <Button
      look="quiet"
      aria-expanded={confirming === what}
      onClick={() => setConfirming(confirming === what ? undefined : what)}
    >
      {label}
    </Button>
  );

  return (
    <>
      {(reviewable || mayOverride) && <Field label="Comment" value={reason} onChange={setReason} />}
      <Problem error={error} />
      <div class="row">
        {reviewable && (
          <>
            <Button look="primary" onClick={() => decide("reviews", "APPROVED")}>
              Approve
            </Button>
            <Button onClick={() => decide("reviews", "DENIED")}>Deny</Button>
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
        {mayWithdraw && opener("withdraw", "Withdraw")}
        {/* At the far end: a second click on Approve must not land on it. */}
        {mayOverride && <span class="push">{opener("override", "Override")}</span>}
      </div>
      {mayOverride && confirming === "override" && (
        <Notice tone="warn">
          <div class="stack">
            <p>
              An override decides at once, whatever the reviews. The request and the audit log will
              show that you made it.
            </p>
            <div class="row">
              <Button look="danger" onClick={() => decide("resolution", "APPROVED")}>
                Override and approve
              </Button>
              <Button onClick={() => decide("resolution", "DENIED")}>Override and deny</Button>
            </div>
          </div>
        </Notice>
      )}
      {confirming === "withdraw" && (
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
