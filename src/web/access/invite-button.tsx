import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Enrolment } from "../../contract/users.js";
import { call } from "../lib/api.js";
import { useTask } from "../lib/use-task.js";
import { Button } from "../ui/button.js";
import { CodeBlock } from "../ui/code.js";
import { Dialog } from "../ui/dialog.js";
import { Time } from "../ui/page.js";
import { Problem } from "../ui/states.js";

/** A user made from YAML has no password until they accept an invitation. */
export function InviteButton({ user }: { user: string }): VNode {
  const [isOpen, setOpen] = useState(false);
  return (
    <>
      <Button look="quiet" onClick={() => setOpen(true)}>
        Invite
      </Button>
      {isOpen && <InviteDialog user={user} onClose={() => setOpen(false)} />}
    </>
  );
}

function InviteDialog({ user, onClose }: { user: string; onClose: () => void }): VNode {
  const [invitation, setInvitation] = useState<Enrolment["invitation"]>();
  const { busy, error, run } = useTask();
  const invite = async (): Promise<void> =>
    setInvitation((await call("POST /v1/users/:name/reset", { name: user })).invitation);
  const action = invitation ? (
    <Button onClick={onClose}>Done</Button>
  ) : (
    <Button look="primary" busy={busy} onClick={() => run(invite)}>
      Make a link
    </Button>
  );

  return (
    <Dialog title={`Invite ${user}`} onClose={onClose} actions={action}>
      <Problem error={error} />
      {invitation ? (
        <>
          <p>
            Send this link privately. It works once, until <Time of={invitation.expires} />.
          </p>
          <CodeBlock name="link" text={invitation.url} />
        </>
      ) : (
        <p>
          The link lets them choose a password. If they have one now, it stops working, and so do
          their MFA devices.
        </p>
      )}
    </Dialog>
  );
}
