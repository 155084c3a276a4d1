// Plays scenario after scenario on one version of PostgreSQL, and shrinks what fails.
import { Dealer } from "./draw-steps.js";
import { Random } from "./random.js";
import { Run, type Difference, type Step } from "./run.js";
import { shrink, type Scenario } from "./shrink.js";
import type { Stage } from "./stage.js";

export const STEPS_PER_SCENARIO = 80;

export interface Finding extends Difference {
  seed: number;
  scenario: Scenario;
}

export interface Options {
  steps: number;
  /** The first scenario's. Each further one has the next number. */
  seed: number;
  /** How long a condition may take to come true, and a case to shrink, in ms. */
  patience: number;
  shrinkTime: number;
  /** Goes on after a difference, and gives one case of each kind that matches. */
  survey?: RegExp;
  onProgress?(steps: number): void;
  onFinding?(finding: Finding): void;
}

const plain = <T>(value: T): T => JSON.parse(JSON.stringify(value));

/** An answer that no step expects is a difference too, after which the scenario cannot go on. */
async function guarded(run: Run, play: () => Promise<void>): Promise<void> {
  try {
    await play();
  } catch (error) {
    run.differ(`error: ${error.message.replace(/[\d"].*/s, "").trim()}`, error.stack);
  }
}

/** Plays a given case, and compares after the steps that have `tries`. Gives its differences, and the steps that had a meaning. */
export async function replay(stage: Stage, scenario: Scenario, patience: number) {
  const run = new Run(stage, patience);
  const played: Scenario = { setUp: [], history: [] };
  await guarded(run, async () => {
    for (const list of ["setUp", "history"]) {
      if (list === "history") await run.begin();
      for (const step of plain(scenario[list])) {
        run.isJudging = step.tries !== undefined;
        played[list].push(plain(step));
        if (!(await run.take(step))) played[list].pop();
        else if (run.isJudging) await run.compare(step.tries);
      }
    }
  });
  await run.finish();
  return { differences: run.differences, played };
}

async function shrunk(
  stage: Stage,
  finding: Finding,
  { patience, shrinkTime }: Options,
): Promise<Finding> {
  let { detail } = finding;
  const fails = async (candidate: Scenario) => {
    const { differences, played } = await replay(stage, candidate, Math.min(patience, 1500));
    const again = differences.find(({ kind }) => kind === finding.kind);
    detail = again?.detail ?? detail;
    return again && played;
  };
  const scenario = await shrink(finding.scenario, fails, Date.now() + shrinkTime);
  return { ...finding, detail, scenario };
}

async function playRandom(run: Run, seed: number, steps: number, goesOn: boolean) {
  const dealer = new Dealer(new Random(String(seed)), run, [0, 2].includes(seed % 5));
  const scenario: Scenario = { setUp: [], history: [] };
  const takeInto = (list: Step[]) => async (step: Step) => {
    list.push(plain(step));
    return (await run.take(plain(step))) || !list.pop();
  };
  await guarded(run, async () => {
    for (const step of dealer.setUp()) await takeInto(scenario.setUp)(step);
    await run.begin();
    run.isJudging = true;
    while (scenario.history.length < steps && (goesOn || run.differences.length === 0)) {
      run.step = scenario.history.length + 1;
      const tries = dealer.triesAfter(await dealer.play(takeInto(scenario.history)));
      scenario.history.at(-1).tries = plain(tries);
      await run.compare(tries);
    }
  });
  await run.finish();
  return scenario;
}

export async function search(stage: Stage, options: Options) {
  const { steps, patience, survey } = options;
  const counts: Record<string, number> = {};
  const findings: Finding[] = [];
  const isNew = ({ kind }: Difference) =>
    (survey?.test(kind) ?? true) && !findings.some((each) => each.kind === kind);
  let done = 0;
  await stage.clear();
  for (let { seed } = options; done < steps && (survey || findings.length === 0); seed++) {
    const run = new Run(stage, patience, counts);
    const scenario = await playRandom(
      run,
      seed,
      Math.min(STEPS_PER_SCENARIO, steps - done),
      Boolean(survey),
    );
    done += Math.max(1, scenario.history.length);
    for (const difference of run.differences) {
      if (!isNew(difference) || (!survey && findings.length > 0)) continue;
      const history = scenario.history.slice(0, difference.step);
      findings.push(
        await shrunk(stage, { ...difference, seed, scenario: { ...scenario, history } }, options),
      );
      options.onFinding?.(findings.at(-1));
    }
    options.onProgress?.(done);
  }
  return { steps: done, counts, findings };
}

/** The case is JSON, which `npm run soak -- --replay FILE` takes. */
export function describeFinding(
  { kind, detail, seed, scenario }: Finding,
  version: number,
): string {
  const list = (steps: Step[]) =>
    `[\n${steps.map((step) => `  ${JSON.stringify(step)}`).join(",\n")}\n]`;
  return [
    `${kind}\n  ${detail}`,
    `Again with: npm run soak -- --versions ${version} --seed ${seed} --steps ${STEPS_PER_SCENARIO}`,
    `{"setUp": ${list(scenario.setUp)}, "history": ${list(scenario.history)}}`,
  ].join("\n");
}
