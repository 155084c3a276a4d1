import { createHmac } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../common/duration.js";
import { codeOf } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import { printable } from "../common/printable.js";
import type { Webhook } from "../config/webhook.js";
import type { AccessRequest } from "../resources/kinds.js";

const TIMEOUT = 10 * SECOND;
const WAITS = [0, SECOND, 10 * SECOND, 60 * SECOND];

export type RequestNews = "created" | "approved" | "denied" | "withdrawn";

/** Tells reviewers of a request. It never rejects: a request does not depend on its delivery. */
export async function announceRequest(
  { url, secret }: Webhook,
  news: RequestNews,
  request: AccessRequest,
  { publicAddress, logger }: { publicAddress: string; logger: Logger },
): Promise<void> {
  const body = JSON.stringify(describe(news, request, `https://${publicAddress}/web/requests`));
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
      if (response.ok) return;
      cause = `HTTP status ${response.status}`;
    } catch (error) {
      cause = codeOf((error as Error).cause) ?? "no answer";
    }
  }
  logger.warn({ request: request.metadata.name, cause }, "the access request webhook failed");
}

function describe(news: RequestNews, { metadata, spec }: AccessRequest, link: string): object {
  const { user, roles, request_reason: reason, expires, suggested_reviewers } = spec;
  const last = news === "withdrawn" ? undefined : spec.overrides?.at(-1);
  const override = last && { author: last.author, reason: last.reason };
  const how = override ? ` by an override of ${override.author}` : "";
  const sentence =
    news === "created"
      ? `${user} requests ${roles.join(", ")}${reason ? `: ${reason}` : ""}`
      : `The request of ${user} for ${roles.join(", ")} was ${news}${how}`;
  // Chat services show `text`, and would read <...> as a link or a mention.
  const text = printable(sentence)
    .replaceAll("&", "&amp;")
    .replaceAll("<", "&lt;")
    .replaceAll(">", "&gt;");
  return {
    text: `${text}\n${link}`,
    event: `access_request.${news}`,
    time: new Date(),
    url: link,
    override,
    request: {
      id: metadata.name,
      user,
      roles,
      reason,
      expires,
      suggested_reviewers,
      annotations: spec.system_annotations,
    },
  };
}
