import type { Logger } from "../common/logger.js";
import { chatText, postToWebhook, type Webhook } from "../common/webhook.js";
import type { AccountAlert } from "./accounts/teardowns.js";

/** Tells operators of a failed teardown. Never rejects. */
export async function announceAlert(
  webhook: Webhook,
  { service, account, user, fault }: AccountAlert,
  logger: Logger,
): Promise<void> {
  const cause = await postToWebhook(webhook, {
    text: chatText(`The teardown of the account "${account}" on ${service} failed: ${fault}`),
    event: "account.teardown_failed",
    time: new Date(),
    db_service: service,
    db_user: account,
    user,
    error: fault,
  });
  if (cause !== undefined) logger.warn({ account, cause }, "the alert webhook failed");
}
