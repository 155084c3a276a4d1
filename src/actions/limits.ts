import type { AuditLog } from "../audit/log.js";
import { RateLimit } from "../common/rate-limit.js";
import { Recent } from "../common/recent.js";
import { RefusalLimit } from "./record/refusal-limit.js";

/** What one address may do in a minute, and what one person may add to the log, on one server. */
export class Limits {
  readonly strangers = new RateLimit(1200, "requests with no login");
  readonly failedLogins = new RateLimit(60, "failed logins");
  readonly signOns = new RateLimit(300, "single sign-ons");
  readonly failedSignOns = new RateLimit(60, "failed single sign-ons");
  readonly downloads = new RateLimit(120, "downloads");
  readonly refusals: RefusalLimit;
  /** When each reading of the log was last recorded. */
  readonly logReads = new Recent<string, number>(10_000);

  constructor(log: AuditLog) {
    this.refusals = new RefusalLimit(log);
  }
}
