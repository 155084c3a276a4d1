// The program behind `npm run soak`.
import { readFileSync } from "node:fs";
import { parseArgs } from "node:util";
import { buildRelease, RELEASES } from "../promises/old-build.js";
import { seenTooLittle } from "./coverage.js";
import { describeFinding, replay, search } from "./search.js";
import { Stage } from "./stage.js";

const DEFAULTS = {
  steps: "5000",
  seed: "1",
  versions: "14,15,18",
  patience: "20",
  shrink: "120",
  cli: "",
  release: "",
  survey: "",
  replay: "",
};
/** Fewer steps are a replay by seed, which need not see everything. */
const ENOUGH_FOR_COVERAGE = 1000;

const { values: flags } = parseArgs({
  options: Object.fromEntries(
    Object.entries(DEFAULTS).map(([name, value]) => [
      name,
      { type: "string", default: process.env[`POSTERN_SOAK_${name.toUpperCase()}`] ?? value },
    ]),
  ),
});
const versions = flags.versions.split(",").map(Number);
const [steps, seed, patience, shrinkSeconds] = [
  flags.steps,
  flags.seed,
  flags.patience,
  flags.shrink,
].map(Number);
if (
  ![steps, seed, patience, shrinkSeconds].every((each) => each >= 0) ||
  !versions.every((each) => [14, 15, 18].includes(each)) ||
  (flags.release && !RELEASES[flags.release])
) {
  console.error(
    "--steps, --seed, --patience and --shrink take numbers, --versions some of 14,15,18,",
  );
  console.error(`and --release one of ${Object.keys(RELEASES)}. See CONTRIBUTING.md.`);
  process.exit(2);
}
const cli = flags.release ? await buildRelease(RELEASES[flags.release]) : flags.cli || undefined;

async function soak(stage: Stage, version: number): Promise<boolean> {
  const started = Date.now();
  const pace = (done: number) =>
    `PostgreSQL ${version}: ${done} steps, ${Math.round((Date.now() - started) / done)} ms each`;
  const {
    counts,
    findings,
    steps: done,
  } = await search(stage, {
    steps,
    seed,
    patience: patience * 1000,
    shrinkTime: shrinkSeconds * 1000,
    survey: flags.survey ? new RegExp(flags.survey) : undefined,
    onProgress: (count) => console.log(pace(count)),
    onFinding: (finding) => console.log(`\n${describeFinding(finding, version)}\n`),
  });
  for (const what of Object.keys(counts).sort())
    console.log(String(counts[what]).padStart(9), what);
  const unseen = done >= ENOUGH_FOR_COVERAGE ? seenTooLittle(counts, done) : [];
  if (unseen.length > 0) console.log(`Seen too little: ${unseen.join(", ")}`);
  console.log(
    `${pace(done)}, from seed ${seed}. Differences: ${findings.map(({ kind }) => kind).join("; ") || "none"}`,
  );
  return findings.length + unseen.length === 0;
}

async function replayFile(stage: Stage, version: number): Promise<boolean> {
  await stage.clear();
  const { differences } = await replay(
    stage,
    JSON.parse(readFileSync(flags.replay, "utf8")),
    patience * 1000,
  );
  for (const { kind, detail } of differences) console.log(`${kind}\n  ${detail}`);
  console.log(`PostgreSQL ${version}: ${differences.length} differences`);
  return differences.length === 0;
}

for (const version of versions) {
  const stage = await Stage.start(version, cli);
  try {
    if (!(await (flags.replay ? replayFile : soak)(stage, version))) process.exitCode = 1;
  } finally {
    await stage.stop();
  }
}
