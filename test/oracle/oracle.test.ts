// The short run. `npm run soak` is the long one.
import { describe, expect, it, onTestFinished } from "vitest";
import { describeWith } from "../support/needs.js";
import { seenTooLittle } from "./coverage.js";
import { describeFinding, search } from "./search.js";
import { Stage } from "./stage.js";

const LONGEST_RUN = 600_000;

async function run(version: 14 | 15 | 18, seed: number, steps: number) {
  const stage = await Stage.start(version, process.env.POSTERN_SOAK_CLI);
  onTestFinished(() => stage.stop());
  const { findings, counts } = await search(stage, {
    seed,
    steps,
    patience: 30_000,
    shrinkTime: 60_000,
  });
  expect(findings.map((each) => describeFinding(each, version)).join("\n")).toBe("");
  return counts;
}

describe("on PostgreSQL 18", () => {
  it(
    "real access, the reports and the manual agree after every kind of step",
    { timeout: LONGEST_RUN },
    async () => {
      expect(seenTooLittle(await run(18, 8, 160), 160)).toEqual([]);
    },
  );
});

for (const [version, seed] of [
  [14, 3],
  [15, 15],
] as const) {
  describeWith(`postgres${version}`, `on PostgreSQL ${version}`, () => {
    it("real access, the reports and the manual agree", { timeout: LONGEST_RUN }, async () => {
      const counts = await run(version, seed, 40);
      expect(Math.min(counts["SELECT allowed"], counts["SELECT refused"])).toBeGreaterThan(20);
    });
  });
}
