import { expect, test } from "vitest";
import { RateLimit } from "../../src/common/rate-limit.js";

test("the limit counts by IPv4 address and by IPv6 /64", () => {
  const limit = new RateLimit(1, "tries");
  limit.take("192.0.2.1")();
  for (const ip of ["192.0.2.1", "192.0.2.2", "2001:db8::1", "2001:db8:0:1::1"]) limit.take(ip);
  for (const ip of ["::ffff:192.0.2.1", "2001:db8::ffff:2"])
    expect(() => limit.take(ip)).toThrow(/limit of 1 tries/);
});
