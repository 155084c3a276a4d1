import type { VNode } from "preact";
import { SECOND } from "../../common/duration.js";
import type { RequestSummary, Verdict } from "../../contract/requests.js";
import { counted } from "../lib/format.js";
import { useSession } from "../lib/session.js";
import { useLoad } from "../lib/use-load.js";
import { Badge, Tags } from "../ui/badge.js";
import { Dialog } from "../ui/dialog.js";
import { Facts, Time } from "../ui/page.js";
import { WhenLoaded } from "../ui/states.js";
import { RequestActions } from "./request-actions.js";

const STATES = {
  PENDING: ["warn", "Pending"],
  APPROVED: ["good", "Approved"],
  DENIED: ["bad", "Denied"],
  EXPIRED: ["neutral", "Expired"],
} as const;

export function RequestState({ of: { id, state, reviewable } }: { of: RequestSummary }): VNode {
  if (useSession().access_requests.includes(id)) return <Badge tone="accent">In use</Badge>;
  return (
    <Badge tone={STATES[state][0]}>{reviewable ? "Needs your review" : STATES[state][1]}</Badge>
  );
}

interface RequestDrawerProps {
  id: string;
  onChanged: () => void;
  onClose: () => void;
}

export function RequestDrawer({ id, onChanged, onClose }: RequestDrawerProps): VNode {
  const loaded = useLoad("GET /v1/requests/:id", { id }, { refresh: 5 * SECOND });
  const afterAction = (isGone: boolean): void => {
    onChanged();
    if (isGone) onClose();
    else loaded.reload();
  };
  return (
    <Dialog title="Access request" shape="drawer" onClose={onClose}>
      <WhenLoaded of={loaded}>
        {(request) => (
          <div class="stack">
            <Details of={request} />
            <Reviews of={request} />
            <RequestActions of={request} onDone={afterAction} />
          </div>
        )}
      </WhenLoaded>
    </Dialog>
  );
}

function Details({ of: request }: { of: RequestSummary }): VNode {
  const start = request.assume_start_time;
  return (
    <Facts
      of={[
        ["Person", <strong>{request.user}</strong>],
        ["Roles", <Tags of={request.roles} />],
        ["State", <RequestState of={request} />],
        ["Reason", request.reason],
        ["Requested", <Time of={request.created} />],
        ["Starts", start && <Time of={start} />],
        ["Ends", <Time of={request.expires} />],
        ["Suggested reviewers", request.suggested_reviewers.join(", ")],
        ["Decision", request.resolve_reason],
        ["ID", <code>{request.id}</code>],
      ]}
    />
  );
}

function Reviews({ of: { thresholds, reviews, overrides = [] } }: { of: RequestSummary }): VNode {
  return (
    <section class="card">
      <header class="card-head">
        <h3>Reviews</h3>
        <div>
          {thresholds.map(({ name, approve, deny }) => (
            <small>
              {name && `${name}: `}
              {counted(approve, "approval")} to grant, {counted(deny, "denial")} to refuse
            </small>
          ))}
        </div>
      </header>
      <div class="card-body stack">
        {reviews.length === 0 && <p class="muted">None so far.</p>}
        {reviews.map((review) => (
          <Said of={review} />
        ))}
        {overrides.map((override) => (
          <Said of={override} isOverride />
        ))}
      </div>
    </section>
  );
}

function Said({ of, isOverride }: { of: Verdict; isOverride?: true }): VNode {
  const { author, state, reason, created } = of;
  return (
    <div>
      <div class="row">
        <strong>{author}</strong>
        <Badge tone={STATES[state][0]}>{STATES[state][1]}</Badge>
        {isOverride && <Badge tone="warn">By override</Badge>}
        <small class="push">{created && <Time of={created} />}</small>
      </div>
      <p>{reason}</p>
    </div>
  );
}
