import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { PosternError } from "../../common/errors.js";
import { call } from "../lib/api.js";
import { navigate, pageUrl, useAddress } from "../lib/router.js";
import { logIn } from "../lib/session.js";
import { useLoad } from "../lib/use-load.js";
import { useTask } from "../lib/use-task.js";
import { Button } from "../ui/button.js";
import { Field } from "../ui/field.js";
import { Notice, Problem, WhenLoaded } from "../ui/states.js";
import { Doorway, DoorwayForm } from "./doorway.js";

export function InvitationPage(): VNode {
  const token = useAddress().segments[1] ?? location.hash.slice(1);
  return (
    <Doorway title="Accept your invitation" about="Choose a password to finish setting up.">
      {token === "" ? (
        <Notice tone="bad">This link is cut short. Open the whole link that you were sent.</Notice>
      ) : (
        <Invitation token={token} />
      )}
    </Doorway>
  );
}

function Invitation({ token }: { token: string }): VNode {
  const invitation = useLoad("GET /v1/webapi/invitations/:token", { token });
  const [password, setPassword] = useState("");
  const [repeated, setRepeated] = useState("");
  const { busy, error, run } = useTask();

  const accept = async (user: string): Promise<void> => {
    if (password !== repeated) {
      throw new PosternError("invalid_input", "the two passwords differ", "Type them again.");
    }
    await call("POST /v1/webapi/invitations/:token", { token, password });
    // The invitation is spent by now, so if this fails the login page is the way on.
    await logIn(user, password).finally(() => navigate(pageUrl("databases"), { replace: true }));
  };
  const secret = { type: "password", autocomplete: "new-password", required: true } as const;

  return (
    <WhenLoaded of={invitation}>
      {({ user }) => (
        <DoorwayForm onSubmit={() => run(() => accept(user))}>
          <Field label="Username" autocomplete="username" disabled value={user} />
          <Field
            label="New password"
            hint="At least 12 characters."
            {...secret}
            value={password}
            onChange={setPassword}
          />
          <Field label="Repeat the password" {...secret} value={repeated} onChange={setRepeated} />
          <Problem error={error} />
          <Button type="submit" look="primary" busy={busy}>
            Set password and log in
          </Button>
        </DoorwayForm>
      )}
    </WhenLoaded>
  );
}
