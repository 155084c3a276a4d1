import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { PosternError } from "../../common/errors.js";
import { pageUrl, useAddress } from "../lib/router.js";
import { checkSession, useSession } from "../lib/session.js";
import { useTitle } from "../lib/use-title.js";
import { Status } from "../ui/badge.js";
import { Button, CopyButton } from "../ui/button.js";
import { Logo } from "../ui/icon.js";
import { Notice, Problem } from "../ui/states.js";
import type { Screen } from "./screen.js";
import { attachShell, type ShellState } from "./shell-socket.js";

const STATES = {
  waiting: ["neutral", "Not connected"],
  connecting: ["warn", "Connecting"],
  open: ["good", "Connected"],
  ended: ["neutral", "Disconnected"],
} as const;

export function TerminalPage(): VNode {
  const { params } = useAddress();
  const { user, ui } = useSession();
  const target = {
    db_resource_id: params.get("db") ?? "",
    db_user: params.get("db_user") ?? user,
    db_name: params.get("db_name") ?? "",
    db_roles: params.getAll("db_role"),
  };
  useTitle(`${target.db_user}@${target.db_resource_id}`);

  const host = useRef<HTMLDivElement>(null);
  const home = useRef<HTMLAnchorElement>(null);
  const [screen, setScreen] = useState<Screen>();
  // A link from elsewhere must not open a session in someone's name without their say.
  const [attempt, setAttempt] = useState(
    document.referrer.startsWith(`${location.origin}/`) ? 1 : 0,
  );
  const [state, setState] = useState<ShellState>({ is: attempt > 0 ? "connecting" : "waiting" });

  useEffect(() => {
    const options = { scrollback: ui.scrollback_lines, leave: () => home.current?.focus() };
    const opening = import("./screen.js")
      .then(({ openScreen }) => (host.current ? openScreen(host.current, options) : undefined))
      .catch(() => {
        const error = new PosternError(
          "unreachable",
          "the terminal did not load",
          "Reload the page.",
        );
        setState({ is: "ended", error });
        return undefined;
      });
    void opening.then(setScreen);
    return () => void opening.then((opened) => opened?.dispose());
  }, []);

  useEffect(() => {
    if (screen === undefined || attempt === 0) return undefined;
    if (attempt > 1) screen.terminal.write("\r\n\r\n");
    screen.terminal.focus();
    return attachShell(screen.terminal, target, (next) => {
      setState(next);
      if (next.is === "ended" && next.error) checkSession();
    });
  }, [screen, attempt]);

  const connect = (
    <Button look="primary" onClick={() => (screen ? setAttempt(attempt + 1) : location.reload())}>
      {state.is === "waiting" ? "Connect" : "Reconnect"}
    </Button>
  );
  const [tone, word] = STATES[state.is];

  return (
    <main class="terminal-page">
      <header>
        <a
          ref={home}
          href={pageUrl("databases")}
          target="_self"
          aria-label="Leave for the databases"
        >
          <Logo />
        </a>
        <h1 class="cut">{target.db_resource_id}</h1>
        <span class="muted cut">
          <bdi>{target.db_name}</bdi> as <bdi>{target.db_user}</bdi>
        </span>
        <span class="push" role="status">
          <Status tone={tone}>{word}</Status>
        </span>
        <CopyButton label="Copy the selection, or everything" text={() => screen?.text() ?? ""} />
      </header>
      {state.is === "waiting" && (
        <Notice tone="accent" action={connect}>
          This link opens a database session in your name.
        </Notice>
      )}
      {state.is === "ended" && <Problem error={state.error} action={connect} />}
      {state.is === "ended" && !state.error && (
        <Notice tone="accent" action={connect}>
          The session has ended.
        </Notice>
      )}
      <div class="terminal-host" ref={host} />
      <footer>
        <span>
          <kbd>\?</kbd> help
        </span>
        <span>
          <kbd>Tab</kbd> complete
        </span>
        <span>
          <kbd>Ctrl C</kbd> cancel, or copy a selection
        </span>
        <span>
          <kbd>Shift Tab</kbd> leave the terminal
        </span>
        <span class="push">Statements are recorded</span>
      </footer>
    </main>
  );
}
