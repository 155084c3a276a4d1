import { MINUTE, SECOND } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import { networkOf } from "../common/ip.js";
import { Recent } from "../common/recent.js";

const ADDRESSES_KEPT = 100_000;

/** Allows each address so many things a minute, which it may use all at once. */
export class RateLimit {
  /** For each address, the time at which its allowance is whole again. */
  private readonly wholeAt = new Recent<string, number>(ADDRESSES_KEPT);

  constructor(
    private readonly perMinute: number,
    private readonly what: string,
  ) {}

  /** Throws when the allowance is used up. The result gives back what was taken. */
  take(ip: string): () => void {
    const key = networkOf(ip);
    const cost = MINUTE / this.perMinute;
    const now = Math.floor(performance.now());
    const wholeAt = Math.max(this.wholeAt.get(key) ?? 0, now) + cost;
    if (wholeAt - now > MINUTE) {
      throw new PosternError(
        "too_many",
        `your address has reached the limit of ${this.perMinute} ${this.what} a minute`,
        `Try again in ${Math.ceil((wholeAt - now - MINUTE) / SECOND)} s.`,
      );
    }
    this.wholeAt.set(key, wholeAt);
    return () => void this.wholeAt.set(key, (this.wholeAt.get(key) ?? 0) - cost);
  }
}
