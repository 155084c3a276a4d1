import { isLoopback } from "../../common/ip.js";
import type { Webhook } from "../../identity/request-webhook.js";
import type { ConfigFile } from "./schema.js";
import type { ConfigSource } from "./source.js";

export async function readWebhook(
  source: ConfigSource,
  section: ConfigFile["auth_service"]["access_request_webhook"],
): Promise<Webhook | undefined> {
  if (section === undefined) return undefined;
  const at = ["auth_service", "access_request_webhook"];
  const written = (await source.readSecret(at, "url", section)) ?? "";
  // No message repeats the address: that of a chat service is itself a secret.
  const url = URL.canParse(written) ? new URL(written) : undefined;
  const isLocal = url?.protocol === "http:" && isLoopback(url.hostname.replace(/[[\]]/g, ""));
  if (
    url === undefined ||
    (url.protocol !== "https:" && !isLocal) ||
    url.username ||
    url.password
  ) {
    throw source.problem(
      at,
      "needs an https address with no user or password in it",
      "Give one of url, url_file and url_env. Plain http is taken only for this host.",
    );
  }
  return { url: url.href, secret: await source.readSecret(at, "secret", section) };
}
