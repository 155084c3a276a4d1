import { expect, test } from "vitest";
import { Transcript } from "../../src/cli/audit/transcript.js";
import { outcomeOf } from "../../src/contract/event-text.js";

test.each([
  ["SELECT 7", 7, "SELECT 7"],
  ["INSERT 0 1", 1, "INSERT 0 1"],
  ["BEGIN", undefined, "BEGIN"],
  ["SELECT 1", 7, "SELECT 1 (7 rows fetched)"],
  [undefined, 1, "OK (1 row fetched)"],
])("the tag %s with %s rows reads %s", (tag, rows, text) => {
  expect(outcomeOf({ outcome: "ok", command_tag: tag, affected_records: rows })).toBe(text);
});

test("a transcript shows a statement that was refused for its size", () => {
  const event = { event: "db.session.query.failed", error: "it is over the limit" };
  expect(new Transcript().linesFor(event)[0]).toBe(
    "-- A statement was refused: it is over the limit",
  );
});
