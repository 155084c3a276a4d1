import type { ClientHttp2Stream } from "node:http2";
import { MINUTE, SECOND } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import { sendAndClose } from "../common/streams.js";
import type { Answer, Call } from "../contract/agent-link.js";
import { errorFrom } from "../contract/answer.js";
import type { Link } from "./link.js";

const HEAD_START = SECOND;
const SHUNNED_FOR = MINUTE;

export interface Answered {
  readonly link: Link;
  readonly answer: Answer;
  readonly stream: ClientHttp2Stream;
}

/** Those that stay, then those that have not failed of late, then the least busy. */
export function inOrderOfMerit(links: readonly Link[]): Link[] {
  const shunned = (link: Link): number => Number(Date.now() - link.failedAt < SHUNNED_FOR);
  return links.toSorted(
    (a, b) =>
      Number(a.isDraining) - Number(b.isDraining) || shunned(a) - shunned(b) || a.load - b.load,
  );
}

/** Asks one agent after another. One that is slow stays in the race while the next is asked. */
export function firstToAnswer(
  links: readonly Link[],
  path: string,
  call: Call,
  signal: AbortSignal,
): Promise<Answered> {
  const waiting = [...links];
  const race = new AbortController();
  let running = 0;
  let failure: PosternError | undefined;
  return new Promise<Answered>((resolve, reject) => {
    const giveUp = (): void => reject(signal.reason as Error);
    signal.addEventListener("abort", giveUp, { signal: race.signal });
    if (signal.aborted) giveUp();

    const askNext = (): void => {
      if (race.signal.aborted) return;
      const link = waiting.shift();
      if (link === undefined) {
        if (running === 0) reject(failure ?? tunnelLost(call));
        return;
      }
      const passOver = (): void => {
        link.failedAt = Date.now();
        askNext();
      };
      const impatience = setTimeout(passOver, HEAD_START);
      running++;
      void link
        .call(path, call, race.signal)
        .catch(() => undefined)
        .then((result) => {
          running--;
          clearTimeout(impatience);
          if (result !== undefined && result.answer.error === undefined && !race.signal.aborted) {
            race.abort();
            resolve({ link, ...result });
            return;
          }
          if (result !== undefined) sendAndClose(result.stream);
          if (result?.answer.error) failure ??= agentsError(result.answer.error);
          if (!race.signal.aborted) passOver();
        });
    };
    askNext();
  }).finally(() => race.abort());
}

/** The words reach a client, in a message whose fields end at a zero byte. */
function agentsError(failure: Partial<Record<"code" | "message" | "hint", unknown>>): PosternError {
  const words = (value: unknown): string =>
    typeof value === "string" ? value.replace(/\p{Cc}/gu, " ").slice(0, 1000) : "";
  const code = failure.code === "shutting_down" ? failure.code : "unreachable";
  return errorFrom({ code, message: words(failure.message), hint: words(failure.hint) });
}

function tunnelLost({ database }: Call): PosternError {
  return new PosternError(
    "unreachable",
    `the tunnel to the agent of database "${database.metadata.name}" was lost`,
    "Try again.",
  );
}
