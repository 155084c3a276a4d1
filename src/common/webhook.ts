import { createHmac } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "./duration.js";
import { codeOf } from "./errors.js";
import { printable } from "./printable.js";

const TIMEOUT = 10 * SECOND;
const WAITS = [0, SECOND, 10 * SECOND, 60 * SECOND];

export interface Webhook {
  readonly url: string;
  /** Signs each body, so that the receiver can tell who sent it. */
  readonly secret: string | undefined;
}

/** Returns why the last try failed, if all did. Never rejects. */
export async function postToWebhook(
  { url, secret }: Webhook,
  message: object,
): Promise<string | undefined> {
  const body = JSON.stringify(message);
  const headers = new Headers({ "content-type": "application/json" });
  if (secret !== undefined) {
    const signature = createHmac("sha256", secret).update(body).digest("hex");
    headers.set("x-postern-signature", `sha256=${signature}`);
  }
  let cause = "";
  for (const wait of WAITS) {
    await sleep(wait, undefined, { ref: false });
    try {
      const signal = AbortSignal.timeout(TIMEOUT);
      const response = await fetch(url, {
        method: "POST",
        headers,
        body,
        redirect: "manual",
        signal,
      });
      await response.body?.cancel();
      if (response.ok) return undefined;
      cause = `HTTP status ${response.status}`;
    } catch (error) {
      cause = codeOf((error as Error).cause) ?? "no answer";
    }
  }
  return cause;
}

/** Chat services show a message's `text`, and would read <...> as a link or a mention. */
export function chatText(sentence: string): string {
  return printable(sentence)
    .replaceAll("&", "&amp;")
    .replaceAll("<", "&lt;")
    .replaceAll(">", "&gt;");
}
