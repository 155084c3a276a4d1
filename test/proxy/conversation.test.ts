import { expect, test } from "vitest";
import { HeldTexts } from "../../src/proxy/conversation/held-texts.js";
import { Source } from "../../src/proxy/conversation/source.js";
import { STANDARD } from "../../src/sql/tokens.js";

test("a name is looked for only in a text's first two million characters, and never cut", () => {
  const nameAfter = (spaces) =>
    new Source(`${" ".repeat(spaces)}deallocate abc`, STANDARD).nameIn(0, "DEALLOCATE");
  expect([1_999_986, 1_999_987, 3e6].map(nameAfter)).toEqual(["abc", undefined, undefined]);
});

test("a prepared statement's parameter types count as memory", () => {
  const source = new Source("select 1", STANDARD);
  const held = new HeldTexts().set("s", { source, types: [] });
  held.set("s", { source, types: Array(65_535).fill(23) });
  expect(held.bytes).toBeGreaterThan(4 * 65_535);
  held.delete("s");
  expect(held.bytes).toBe(0);
});

test.each([
  ["SET LOCAL client_encoding = 'latin1'", "latin1"],
  ["set /* it */ session names 'ISO-8859-5'", "ISO-8859-5"],
  ["set client_encoding to default", undefined],
  ["set application_name = 'client_encoding'", undefined],
])("%s sets the encoding %s", (sql, encoding) => {
  expect(new Source(sql, STANDARD).encoding).toBe(encoding);
});
