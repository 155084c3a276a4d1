import type { Terminal } from "@xterm/xterm";
import { PosternError } from "../../common/errors.js";
import { errorFrom } from "../../contract/answer.js";
import {
  MAX_SHELL_FRAME_BYTES,
  type MfaChallengeFrame,
  type ShellClientFrame,
  type ShellRequest,
  type ShellServerFrame,
} from "../../contract/shell.js";
import { asProblem, urlOf } from "../lib/api.js";
import { askForSecondFactor } from "../lib/mfa-prompts.js";

const PATH = urlOf("GET /v1/webapi/sites/:site/databases/term", { site: "-current-" });

export type ShellState =
  { is: "waiting" | "connecting" | "open" } | { is: "ended"; error?: PosternError };

/** Joins a terminal to a new shell on the server. The result hangs up. */
export function attachShell(
  terminal: Terminal,
  target: ShellRequest,
  onState: (state: ShellState) => void,
): () => void {
  const socket = new WebSocket(location.origin.replace(/^http/, "ws") + PATH);
  socket.binaryType = "arraybuffer";
  const send = (data: string | Uint8Array<ArrayBuffer>): void => {
    if (socket.readyState === WebSocket.OPEN) socket.send(data);
  };
  const sendFrame = (frame: ShellRequest | ShellClientFrame): void => send(JSON.stringify(frame));

  const listeners = [
    terminal.onResize(({ cols, rows }) => sendFrame({ type: "resize", cols, rows })),
    terminal.onData((typed) => {
      const bytes = new TextEncoder().encode(typed);
      for (let at = 0; at < bytes.length; at += MAX_SHELL_FRAME_BYTES) {
        send(bytes.subarray(at, at + MAX_SHELL_FRAME_BYTES));
      }
    }),
  ];
  const asking = new AbortController();
  const hangUp = (): void => {
    asking.abort();
    socket.onmessage = socket.onclose = null;
    for (const listener of listeners) listener.dispose();
    socket.close();
  };
  const end = (error?: PosternError): void => {
    hangUp();
    onState({ is: "ended", error });
  };

  const answer = (challenge: MfaChallengeFrame): void => {
    askForSecondFactor(challenge, asking.signal).then(
      (proof) => sendFrame({ type: "mfa_response", proof }),
      (error: unknown) => asking.signal.aborted || end(asProblem(error)),
    );
  };

  let isOpen = false;
  socket.onopen = () =>
    sendFrame({ ...target, cols: terminal.cols, rows: terminal.rows, flow_control: true });
  socket.onmessage = ({ data }: MessageEvent<ArrayBuffer | string>) => {
    if (typeof data === "string") {
      const frame = JSON.parse(data) as ShellServerFrame | MfaChallengeFrame;
      if (frame.type === "mfa_challenge") answer(frame);
      else end(frame.type === "error" ? errorFrom(frame) : undefined);
      return;
    }
    if (!isOpen) onState({ is: "open" });
    isOpen = true;
    terminal.write(new Uint8Array(data), () => sendFrame({ type: "ack", bytes: data.byteLength }));
  };
  socket.onclose = () => {
    const cause = isOpen ? "the connection to postern was lost" : "the terminal could not connect";
    const hint = "Check your connection. Anything between you and postern must pass WebSockets.";
    end(new PosternError("unreachable", cause, hint));
  };
  onState({ is: "connecting" });
  return hangUp;
}
