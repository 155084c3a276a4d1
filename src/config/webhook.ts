import { isLoopbackUrl } from "../common/ip.js";
import type { Webhook } from "../common/webhook.js";
import type { ConfigReader } from "./config-reader.js";
import type { ConfigFile } from "./schema.js";

export async function readWebhook(
  reader: ConfigReader,
  file: ConfigFile,
  key: "access_request_webhook" | "alert_webhook",
): Promise<Webhook | undefined> {
  const section = file.auth_service[key];
  if (section === undefined) return undefined;
  const at = ["auth_service", key];
  const written = (await reader.readSecret(at, "url", section)) ?? "";
  // No message repeats the address: that of a chat service is itself a secret.
  const url = URL.parse(written);
  const isSafe = url?.protocol === "https:" || (url?.protocol === "http:" && isLoopbackUrl(url));
  if (!isSafe || url.username || url.password) {
    throw reader.problem(
      at,
      "needs an https address with no user or password in it",
      "Give one of url, url_file and url_env. Plain http is taken only for this host.",
    );
  }
  return { url: url.href, secret: await reader.readSecret(at, "secret", section) };
}
