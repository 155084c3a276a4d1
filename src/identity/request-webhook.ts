import type { Logger } from "../common/logger.js";
import { chatText, postToWebhook, type Webhook } from "../common/webhook.js";
import type { AccessRequest } from "../resources/kinds.js";

export type RequestNews = "created" | "approved" | "denied" | "withdrawn";

/** Tells reviewers of a request. It never rejects: a request does not depend on its delivery. */
export async function announceRequest(
  webhook: Webhook,
  news: RequestNews,
  request: AccessRequest,
  { publicAddress, logger }: { publicAddress: string; logger: Logger },
): Promise<void> {
  const link = `https://${publicAddress}/web/requests`;
  const cause = await postToWebhook(webhook, describe(news, request, link));
  if (cause === undefined) return;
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
  return {
    text: `${chatText(sentence)}\n${link}`,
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
