import { isLoopbackUrl } from "../common/ip.js";
import type { ConfigReader } from "./config-reader.js";
import type { ConfigFile } from "./schema.js";

export interface Webhook {
  readonly url: string;
  /** Signs each body, so that the receiver can tell who sent it. */
  readonly secret: string | undefined;
}

export async function readWebhook(
  reader: ConfigReader,
  section: ConfigFile["auth_service"]["access_request_webhook"],
): Promise<Webhook | undefined> {
  if (section === undefined) return undefined;
  const at = ["auth_service", "access_request_webhook"];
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
