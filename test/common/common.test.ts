import { describe, expect, test } from "vitest";
import { formatAddress, parseAddress } from "../../src/common/address.js";
import { formatDuration, parseDuration } from "../../src/common/duration.js";
import { toPosternError } from "../../src/common/errors.js";
import { printable, printableLines } from "../../src/common/printable.js";
import { expectAbsent } from "../support/expectations.js";

describe("durations", () => {
  test.each([
    ["1h30m", 5_400_000],
    ["30h0m0s", 108_000_000],
    ["1.5s", 1500],
    ["1mo", 2_592_000_000],
    ["1ns", 1],
    ["never", 0],
  ])("%s", (text, milliseconds) => {
    expect(parseDuration(text)).toBe(milliseconds);
    expect(parseDuration(formatDuration(milliseconds))).toBe(milliseconds);
  });

  test.each(["", "5", "1h30", "-1h", "1 hour", "101y"])("%j is refused", (text) => {
    expect(() => parseDuration(text)).toThrow("is not a duration");
  });
});

describe("addresses", () => {
  test.each(["db.example.com:5432", "[::1]:5432", "127.0.0.1:0"])("%s round-trips", (text) => {
    expect(formatAddress(parseAddress(text))).toBe(text);
  });

  test.each(["", "host", "host:65536", "::1:5432", "postgres://u:secret@host:1"])(
    "%j is refused and not repeated",
    (text) => {
      expect(() => parseAddress(text)).toThrow(/^the address is not of the form HOST:PORT$/);
    },
  );
});

test("control characters and reordering marks are shown as text", () => {
  expect(printable("a\x1b[2J\n\x9b\u202eé")).toBe("a\\x1B[2J\\n\\x9B\\u202Eé");
  expect(printableLines("a\r\n\tb")).toBe("a\\r\n\tb");
});

test("an unforeseen error keeps its text from the caller", () => {
  const error = toPosternError(new Error("password=hunter2"));
  expect([error.code, error.sqlstate]).toEqual(["internal", "XX000"]);
  expectAbsent("hunter2", [error.message + error.hint, /log/]);
});
