import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { PosternError } from "../../src/common/errors.js";
import { BackendScanner } from "../../src/wire/backend-scanner.js";
import * as backend from "../../src/wire/backend.js";
import { binaryAsText, itemBudget } from "../../src/wire/binary-values.js";
import { decodeText } from "../../src/wire/encodings.js";
import { FrontendFrames } from "../../src/wire/frontend-frames.js";
import * as frontend from "../../src/wire/frontend.js";
import { decodeStartupPacket } from "../../src/wire/startup.js";
import { errorFields, message, packet } from "../support/wire-client.js";

const SEEDED = { seed: 7, numRuns: 1000 };

// Mostly small numbers, so that counts and lengths often fit and decoding goes deep.
const byte = fc.oneof(
  { weight: 5, arbitrary: fc.constantFrom(0, 0, 0, 1, 2, 4, 255) },
  fc.nat(255),
);
const bytes = fc.array(byte, { maxLength: 40, size: "max" }).map((list) => Buffer.from(list));
const cuts = fc.array(fc.integer({ min: 1, max: 30 }), { minLength: 1 });
const messagesOf = (types) =>
  fc.array(fc.tuple(fc.constantFrom(...types), bytes).map(([type, body]) => message(type, body)));

function* pieces(whole, sizes) {
  for (let at = 0, n = 0; at < whole.length; n++) {
    yield whole.subarray(at, (at += sizes[n % sizes.length]));
  }
}

/** What `action` throws, unless it is a PosternError. */
function surpriseFrom(action) {
  try {
    action();
  } catch (error) {
    if (!(error instanceof PosternError)) return error;
  }
}

describe("arbitrary bytes give a value or a PosternError", () => {
  const decoders = {
    Query: (body) => frontend.decodeQuery(message("Q", body)),
    Parse: (body) => frontend.decodeParse(message("P", body)),
    Bind: (body) => frontend.decodeBind(message("B", body)),
    Execute: (body) => frontend.decodeExecute(message("E", body)),
    Close: (body) => frontend.decodeTarget(message("C", body)),
    FunctionCall: (body) => frontend.decodeFunctionCall(message("F", body)),
    "any startup packet": (body) => decodeStartupPacket(packet(body)),
    "a 3.0 startup packet": (body) => decodeStartupPacket(packet(Buffer.of(0, 3, 0, 0), body)),
    ErrorResponse: backend.decodeError,
    ParameterStatus: backend.decodeParameterStatus,
    ParameterDescription: backend.decodeParameterTypes,
    "binary values": (body) =>
      [1007, 1083, 1184, 1700].map((oid) => binaryAsText(oid, body, "UTF8")),
    "client frames": (body) => {
      const frames = new FrontendFrames(() => true);
      frames.push(Buffer.concat([Buffer.from("d"), body]));
      while (frames.next());
    },
    "server frames": (body) =>
      new BackendScanner({ withholds: () => false, message() {}, forward() {} }).scan(body),
  };
  test.each(Object.entries(decoders))("%s", (_, decode) => {
    fc.assert(
      fc.property(bytes, (body) => {
        expect(surpriseFrom(() => decode(body))).toBeUndefined();
      }),
      SEEDED,
    );
  });
});

test("a client's messages come out the same however they are cut, less the oversized", () => {
  fc.assert(
    fc.property(messagesOf("QPBEddc"), cuts, (messages, sizes) => {
      const frames = new FrontendFrames((_, size) => size <= 30);
      const taken = [];
      for (const piece of pieces(Buffer.concat(messages), sizes)) {
        frames.push(piece);
        for (let frame = frames.next(); frame; frame = frames.next()) {
          taken.push(frame);
          if (frame.kind === "unaccepted") frames.drop();
        }
      }
      const isOversized = (each) => /[QPB]/.test(each.toString("latin1", 0, 1)) && each.length > 31;
      const copied = messages.filter((each) => each[0] === 0x64);
      const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);

      expect(Buffer.concat(taken.flatMap((frame) => frame.bytes ?? []))).toEqual(
        Buffer.concat(messages.filter((each) => !isOversized(each))),
      );
      expect(taken.filter(({ kind }) => kind !== "copy-data")).toHaveLength(
        messages.length - copied.length,
      );
      expect(sum(taken.map(({ payload }) => payload ?? 0))).toBe(
        sum(copied.map(({ length }) => length - 5)),
      );
    }),
    SEEDED,
  );
});

test("a server's messages pass unchanged however they are cut, less the withheld", () => {
  fc.assert(
    fc.property(messagesOf("DCEZ?"), cuts, (messages, sizes) => {
      const seen = [];
      const forwarded = [];
      const scanner = new BackendScanner({
        withholds: (type) => type === backend.Backend.Error,
        message: (type, size, body) => seen.push([type, size, body]),
        forward: (piece) => forwarded.push(piece),
      });
      for (const piece of pieces(Buffer.concat(messages), sizes)) scanner.scan(piece);

      const isCollected = (each) => /[CEZ]/.test(each.toString("latin1", 0, 1));
      expect(seen).toEqual(
        messages.map((each) => [
          each[0],
          each.length - 5,
          each.subarray(isCollected(each) ? 5 : Infinity),
        ]),
      );
      expect(Buffer.concat(forwarded)).toEqual(
        Buffer.concat(messages.filter((each) => each[0] !== backend.Backend.Error)),
      );
    }),
    SEEDED,
  );
});

test("a few bytes of a binary value never become a long text, or much work", () => {
  const numeric = (hex) => binaryAsText(1700, Buffer.from(hex, "hex"), "UTF8");
  expect(numeric("00010005000000020001")).toBe("100000000000000000000.00");
  expect(numeric("000100fa000003e80001")).toBeUndefined();

  const nulls = Buffer.alloc(20 + 4 * 60_000, 0xff);
  [1, 1, 23, 60_000, 1].forEach((field, at) => nulls.writeInt32BE(field, 4 * at));
  const budget = itemBudget();
  expect(binaryAsText(1007, nulls, "UTF8", budget)).toMatch(/^\{NULL,/);
  expect(binaryAsText(1007, nulls, "UTF8", budget)).toBeUndefined();
});

test("a NUL in an error's text cannot start another field", () => {
  const error = backend.encodeError(
    "FATAL",
    new PosternError("access_denied", "a\0C00000", "hint"),
  );
  expect(errorFields({ type: "E", body: error.subarray(5) })).toMatchObject({
    C: "28000",
    M: "a\\0C00000",
  });
});

test.each([
  ["LATIN1", [0xe9], "é"],
  ["LATIN9", [0xa4], "€"],
  ["WIN1251", [0xe4, 0xe0], "да"],
  ["KOI8R", [0xc4, 0xc1], "да"],
  ["ISO_8859_5", [0xd4, 0xd0], "да"],
  ["EUC_JP", [0xc9, 0xbd], "表"],
  ["GBK", [0xb1, 0xed], "表"],
  ["UTF8", [0xef, 0xbf, 0xbd], "\ufffd"],
  ["UTF8", [0x61, 0xc3], "a\\xc3"],
  ["EUC_TW", [0x61, 0xc4, 0xa1], "a\\xc4\\xa1"],
])("text in %s: %j", (encoding, text, expected) => {
  expect(decodeText(Buffer.from(text), encoding)).toBe(expected);
});
