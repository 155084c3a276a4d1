import type { RouteCaller } from "../../client/mfa.js";
import { formatDuration, MINUTE } from "../../common/duration.js";
import { codeOf, PosternError } from "../../common/errors.js";
import type { MfaAnswer, MfaChallenge } from "../../contract/mfa.js";
import { reportFailure, usageError } from "../lib/failure.js";
import { note } from "../lib/output.js";
import { showLink } from "../lib/prompt.js";
import { readStdinLine } from "../lib/stdin-line.js";
import { showSecret } from "./secret.js";
import { openTerminal, type Terminal } from "./terminal.js";

const TRIES_AT_A_TERMINAL = 3;
const WAIT = { answer: 5 * MINUTE, enrol: 15 * MINUTE };

export interface MfaFlags {
  mfaMode?: "auto" | "otp" | "browser";
  mfaStdin?: boolean;
  passwordStdin?: boolean;
  browser?: "none";
}

interface OpenChallenge {
  readonly challenge: MfaChallenge;
  readonly flags: MfaFlags;
  readonly signal: AbortSignal;
  readonly submit: (answer: MfaAnswer) => Promise<string>;
}

/** Has the person, or their script, answer a challenge. Gives the proof. */
export async function askForSecondFactor(
  challenge: MfaChallenge,
  api: RouteCaller,
  flags: MfaFlags,
): Promise<string> {
  const stopper = new AbortController();
  const { signal } = stopper;
  const wait = challenge.enrol ? WAIT.enrol : WAIT.answer;
  const late = `no second factor came within ${formatDuration(wait)}`;
  const timer = setTimeout(
    () => stopper.abort(new PosternError("timed_out", late, "Try again.")),
    wait,
  );
  // A tunnel handles these itself, and must not be kept alive by an open question.
  const cancel = (): void => stopper.abort(new PosternError("session_ended", "cancelled", ""));
  process.once("SIGINT", cancel).once("SIGTERM", cancel);

  const submit = async (answer: MfaAnswer): Promise<string> =>
    (await api.call("POST /v1/mfa/answers", { challenge: challenge.challenge, ...answer })).proof;
  const isScripted = (flags.mfaStdin ?? flags.passwordStdin) === true && !process.stdin.isTTY;
  const terminal = isScripted && flags.mfaStdin ? undefined : openTerminal(signal);
  try {
    return await choose({ challenge, flags, signal, submit }, isScripted, terminal);
  } finally {
    terminal?.close();
    clearTimeout(timer);
    process.off("SIGINT", cancel).off("SIGTERM", cancel);
  }
}

async function choose(
  open: OpenChallenge,
  isScripted: boolean,
  terminal: Terminal | undefined,
): Promise<string> {
  const { challenge, flags, signal, submit } = open;
  const { totp, webauthn, enrol, purpose } = challenge;
  const needed = `${enrol ? "a new MFA device" : "a second factor"} is needed to ${purpose}`;
  const refusal = (why: string, hint: string): PosternError =>
    new PosternError("mfa_required", `${needed}, and ${why}`, hint);

  if (flags.mfaMode === "browser") {
    if (webauthn) return withKey(open);
    throw refusal("no security key will do", "Leave out --mfa-mode, and give a code.");
  }
  if (totp === undefined) {
    if (terminal && flags.mfaMode !== "otp") return withKey(open);
    throw refusal("only a security key will do", "Add --mfa-mode browser, and open its link.");
  }
  // With a password piped in at a terminal, a code is typed unless a line holds one.
  if (isScripted && !(enrol && terminal)) {
    await showSecret(challenge);
    const code = (await readStdinLine("the code", signal)).trim();
    if (code !== "") return submit({ totp_code: code });
    if (terminal === undefined) {
      const hint = enrol
        ? "Run this at a terminal, or keep standard input open and write a code for the secret to it."
        : "Give the code on a line of its own, after the password if there is one.";
      throw refusal("standard input has no code", hint);
    }
  }
  if (terminal !== undefined) return atTerminal(open, terminal);
  throw refusal(
    "there is no terminal to ask at",
    "Run it at a terminal, or add --mfa-stdin and pipe the code in.",
  );
}

async function atTerminal(open: OpenChallenge, terminal: Terminal): Promise<string> {
  const { challenge, flags, submit } = open;
  const offersKey = challenge.webauthn !== undefined && flags.mfaMode !== "otp";
  note(
    `${challenge.enrol ? "Set up a second factor" : "Confirm that it is you"}, to ${challenge.purpose}.`,
  );
  await showSecret(challenge);
  const question = `Code from your authenticator app${offersKey ? " (or Enter, for a security key)" : ""}:`;
  for (let tries = 1; ;) {
    const code = (await terminal.ask(question)).trim();
    if (code === "" && offersKey) return withKey(open);
    if (code === "") continue;
    try {
      return await submit({ totp_code: code });
    } catch (error) {
      if (codeOf(error) !== "mfa_failed" || tries++ === TRIES_AT_A_TERMINAL) throw error;
      reportFailure(error);
    }
  }
}

async function withKey({ challenge, flags, signal, submit }: OpenChallenge): Promise<string> {
  const { relayKey } = await import("../../client/key-relay.js");
  return relayKey({
    ceremony: challenge.webauthn as NonNullable<MfaChallenge["webauthn"]>,
    port: relayPort(),
    signal,
    show: (link) => showLink(link, "use your security key", flags.browser),
    submit: (webauthn_response) => submit({ webauthn_response }),
  });
}

function relayPort(): number {
  const text = process.env.POSTERN_MFA_PORT || "0";
  if (/^\d+$/.test(text) && Number(text) <= 65535) return Number(text);
  throw usageError("POSTERN_MFA_PORT is not a port", "Give a number up to 65535.");
}
