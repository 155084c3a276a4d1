import { KeyRound } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { MfaAnswer } from "../../contract/mfa.js";
import { call } from "../lib/api.js";
import { prompts, type Prompt } from "../lib/mfa-prompts.js";
import { useObserved } from "../lib/observable.js";
import { useTask } from "../lib/use-task.js";
import { Button } from "../ui/button.js";
import { CodeBlock } from "../ui/code.js";
import { Dialog } from "../ui/dialog.js";
import { Field } from "../ui/field.js";
import { Problem } from "../ui/states.js";
import { QrCode } from "./qr-code.js";
import { keyButtonText, runCeremony } from "./security-key.js";

/** Lies over whichever page needs a second factor. */
export function Challenges(): VNode | null {
  const [first] = useObserved(prompts);
  return first ? <ChallengeDialog key={first.challenge.challenge} {...first} /> : null;
}

function ChallengeDialog({ challenge, succeed, cancel }: Prompt): VNode {
  const { totp, webauthn, enrol, purpose } = challenge;
  const [code, setCode] = useState("");
  const byCode = useTask();
  const byKey = useTask();

  const submit = async (answer: MfaAnswer): Promise<void> => {
    const input = { challenge: challenge.challenge, ...answer };
    succeed((await call("POST /v1/mfa/answers", input)).proof);
  };
  const sendCode = (): void => {
    byKey.clear();
    byCode.run(() => submit({ totp_code: code }).finally(() => setCode("")));
  };
  const actions = (
    <>
      <Button onClick={cancel}>Cancel</Button>
      {totp && (
        <Button type="submit" look="primary" busy={byCode.busy}>
          Verify
        </Button>
      )}
    </>
  );

  return (
    <Dialog
      title={enrol ? "Set up a second factor" : "Confirm that it is you"}
      onClose={cancel}
      onSubmit={sendCode}
      actions={actions}
    >
      <p class="muted">{`This is needed to ${purpose}.`}</p>
      {webauthn && (
        <Button
          icon={KeyRound}
          look={totp ? undefined : "primary"}
          autofocus={!totp}
          busy={byKey.busy}
          onClick={() => {
            byCode.clear();
            byKey.run(async () => submit({ webauthn_response: await runCeremony(webauthn) }));
          }}
        >
          {keyButtonText(enrol)}
        </Button>
      )}
      {webauthn && totp && <p class="mfa-or muted">or</p>}
      {totp?.uri && totp.secret && (
        <div class="mfa-secret">
          <QrCode text={totp.uri} label="QR code for an authenticator app" />
          <div class="stack">
            <p>Scan this with an authenticator app, or type the secret into it.</p>
            <CodeBlock name="secret" text={totp.secret} />
          </div>
        </div>
      )}
      {totp && (
        <Field
          label="Code from your authenticator app"
          autocomplete="one-time-code"
          inputMode="numeric"
          placeholder="123456"
          autofocus
          required
          value={code}
          onChange={setCode}
        />
      )}
      <Problem error={byCode.error ?? byKey.error} />
    </Dialog>
  );
}
