import { expect, test } from "vitest";
import { judge } from "../../src/proxy/ending/backends.js";

const MINUTE = 60_000;
const NOW = 60 * MINUTE;

// The session logged in an hour ago, sent its statement ten minutes ago, and was lost a minute ago.
const work = (kind, isLost = true) => ({
  kind,
  pid: () => 7,
  knownAt: 0,
  activeAt: NOW - 10 * MINUTE,
  lostAt: () => (isLost ? NOW - MINUTE : undefined),
  isOver: () => false,
  texts: ["select 'é', long()"],
});
const own = {
  pid: 7,
  state: "active",
  age: NOW,
  stateAge: 0,
  workAge: 10 * MINUTE,
  text: "select '', lo",
};

test.each([
  ["its own backend", work("direct"), {}, "signalled"],
  ["a later process with its number", work("direct"), { age: 5 * MINUTE }, "over"],
  ["a start that only a changed clock explains", work("direct"), { age: 30 * MINUTE }, "unsure"],
  ["an older process, as on another server", work("direct"), { age: 2 * NOW }, "unsure"],
  ["a backend whose start is withheld", work("direct"), { age: null }, "unsure"],
  ["a pooled one that owes an answer", work("pooled", false), { age: 2 * NOW }, "signalled"],
  ["a pooled one that runs the lost statement", work("pooled"), {}, "signalled"],
  ["a pooled one that runs another", work("pooled"), { text: "select 1" }, "unsure"],
  ["a pooled one that began the same text since", work("pooled"), { workAge: 1000 }, "unsure"],
  ["a pooled one that was handed back", work("pooled"), { state: "idle" }, "over"],
  ["an orphan that still runs", work("orphaned"), {}, "signalled"],
  ["an orphan that has been sent more since", work("orphaned"), { workAge: 1000 }, "unsure"],
  ["an orphan between two statements", work("orphaned"), { state: "idle" }, "unsure"],
  ["an orphan at rest", work("orphaned"), { state: "idle", stateAge: MINUTE }, "over"],
])("%s", (_, left, row, finding) => {
  expect(judge(left, { ...own, ...row }, NOW, NOW + 5)).toBe(finding);
});
