import { RateLimit } from "../common/rate-limit.js";

/** What one address may do in a minute, on one server. */
export class Limits {
  readonly strangers = new RateLimit(1200, "requests with no login");
  readonly failedLogins = new RateLimit(60, "failed logins");
  readonly signOns = new RateLimit(300, "single sign-ons");
  readonly failedSignOns = new RateLimit(60, "failed single sign-ons");
  readonly downloads = new RateLimit(120, "downloads");
}
