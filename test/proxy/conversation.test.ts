import { expect, test } from "vitest";
import { HeldTexts } from "../../src/proxy/conversation/held-texts.js";
import { SqlText } from "../../src/proxy/conversation/sql-text.js";
import { STANDARD } from "../../src/sql/tokens.js";

test("a name is looked for only in a text's first two million characters, and never cut", () => {
  const nameAfter = (spaces) =>
    new SqlText(`${" ".repeat(spaces)}deallocate abc`, STANDARD).nameIn(0, "DEALLOCATE");
  expect([1_999_986, 1_999_987, 3e6].map(nameAfter)).toEqual(["abc", undefined, undefined]);
});

test("a prepared statement's parameter types count as memory", () => {
  const sql = new SqlText("select 1", STANDARD);
  const held = new HeldTexts().set("s", { sql, types: [] });
  held.set("s", { sql, types: Array(65_535).fill(23) });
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
  expect(new SqlText(sql, STANDARD).encoding).toBe(encoding);
});
