import type { VNode } from "preact";
import { Frame } from "./frame/frame.js";
import { useObserved } from "./lib/observable.js";
import { useAddress } from "./lib/router.js";
import { checkSession, login, SessionContext } from "./lib/session.js";
import { InvitationPage } from "./login/invitation-page.js";
import { LoginPage } from "./login/login-page.js";
import { KeyPage } from "./mfa/key-page.js";
import { TerminalPage } from "./terminal/terminal-page.js";
import { Failure, Loading } from "./ui/states.js";

export function App(): VNode {
  const state = useObserved(login);
  const [section] = useAddress().segments;

  if (section === "invite") return <InvitationPage />;
  if (section === "key") return <KeyPage />;
  if (state.is === "unknown") {
    return state.problem ? <Failure error={state.problem} retry={checkSession} /> : <Loading />;
  }
  if (state.is === "out") return <LoginPage reason={state.reason} />;
  return (
    <SessionContext.Provider value={state.session} key={state.session.user}>
      {section === "terminal" ? <TerminalPage /> : <Frame />}
    </SessionContext.Provider>
  );
}
