import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { sentence } from "../lib/format.js";
import { logIn } from "../lib/session.js";
import { useLoad } from "../lib/use-load.js";
import { useTask } from "../lib/use-task.js";
import { Button } from "../ui/button.js";
import { Field } from "../ui/field.js";
import { Notice, Problem } from "../ui/states.js";
import { ConnectorButtons } from "./connector-buttons.js";
import { Doorway, DoorwayForm } from "./doorway.js";

/** Shown in place of any page, so the address that was asked for opens after the login. */
export function LoginPage({ reason }: { reason?: string }): VNode {
  const { data: cluster } = useLoad("GET /v1/webapi/ping");
  return (
    <Doorway title="Log in" about={`to ${cluster?.cluster_name ?? location.hostname}`}>
      {reason && <Notice tone="warn">{sentence(reason)}</Notice>}
      {cluster?.message_of_the_day && <Notice tone="accent">{cluster.message_of_the_day}</Notice>}
      <ConnectorButtons cluster={cluster} />
      {cluster?.local_auth === false ? (
        cluster.connectors.length === 0 && (
          <Notice tone="warn">Password logins are turned off here. Ask an administrator.</Notice>
        )
      ) : (
        <PasswordForm />
      )}
    </Doorway>
  );
}

function PasswordForm(): VNode {
  const [user, setUser] = useState("");
  const [password, setPassword] = useState("");
  const { busy, error, run } = useTask();
  return (
    <DoorwayForm onSubmit={() => run(() => logIn(user.trim(), password))}>
      <Field label="Username" autocomplete="username" required value={user} onChange={setUser} />
      <Field
        label="Password"
        type="password"
        autocomplete="current-password"
        required
        value={password}
        onChange={setPassword}
      />
      <Problem error={error} />
      <Button type="submit" look="primary" busy={busy}>
        Log in
      </Button>
    </DoorwayForm>
  );
}
