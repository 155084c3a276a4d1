import fc from "fast-check";
import { expect, it } from "vitest";
import { limitMessages } from "../../src/repl/database/message-limit.js";

function message(type, size) {
  const bytes = Buffer.alloc(5 + size, type);
  bytes.writeUInt32BE(4 + size, 1);
  return bytes;
}

function limited(bytes, step = bytes.length) {
  const passed = [];
  const limit = limitMessages((piece) => passed.push(piece));
  for (let at = 0; at < bytes.length; at += step) limit.scan(bytes.subarray(at, at + step));
  return passed;
}

it("passes all but COPY data, wherever the bytes are cut", () => {
  const messages = fc.array(fc.tuple(fc.constantFrom("D", "d", "C"), fc.nat(20)));
  const property = fc.property(messages, fc.integer({ min: 1, max: 30 }), (list, step) => {
    const join = (some) => Buffer.concat(some.map(([type, size]) => message(type, size)));
    const passed = limited(join(list), step);
    return Buffer.concat(passed).equals(join(list.filter(([type]) => type !== "d")));
  });
  fc.assert(property, { seed: 2, numRuns: 500 });
});

it("keeps an oversized error an error, and none of its bytes", () => {
  const bytes = Buffer.concat([message("E", 2 ** 24), message("Z", 1)]);
  const [standIn, next, ...rest] = limited(bytes);
  expect(standIn.toString()).toMatch(/^E[^]*A message of 17 MiB is not shown/);
  expect([next, rest]).toEqual([message("Z", 1), []]);
});
