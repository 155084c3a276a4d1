// Delta debugging: leaves out steps, and then parts of steps, while the same kind of difference remains.
import type { Step } from "./run.js";

export interface Scenario {
  setUp: Step[];
  history: Step[];
}

/** The keys that a step can do without. Any item of a list can go too. */
const OPTIONAL =
  /^(requests|as|by|deny|options|scope|db_(?!labels)\w+|request|review_requests|impersonate|rules|\w+_names|key|generatedFrom|filter|rule|rowSecurity|owner|column|inDatabase|catchesCancels)$/;

/** The paths of all that can be left out below `value`, the larger parts first. */
function removable(value: unknown, path: (string | number)[]): (string | number)[][] {
  if (typeof value !== "object" || value === null) return [];
  const keys = Object.keys(value);
  const own = keys.filter((key) => (Array.isArray(value) ? keys.length > 1 : OPTIONAL.test(key)));
  return [
    ...own.map((key) => [...path, key]),
    ...keys.flatMap((key) => removable(value[key], [...path, key])),
  ];
}

function leaveOut(scenario: Scenario, path: (string | number)[], count = 1): Scenario {
  const copy = structuredClone(scenario);
  const parent = path.slice(0, -1).reduce((value, key) => value[key], copy);
  if (Array.isArray(parent)) parent.splice(Number(path.at(-1)), count);
  else delete parent[path.at(-1)];
  return copy;
}

/** `fails` gives the scenario without the steps that had no meaning, if it still fails. */
export async function shrink(
  scenario: Scenario,
  fails: (candidate: Scenario) => Promise<Scenario | undefined>,
  deadline: number,
): Promise<Scenario> {
  let best = scenario;
  const attempt = async (candidate: Scenario) => {
    const failing = Date.now() < deadline && (await fails(candidate));
    if (failing) best = failing;
    return Boolean(failing);
  };
  const dropSteps = async (list: keyof Scenario) => {
    // The last step of the history shows the difference.
    const length = () => best[list].length - (list === "history" ? 1 : 0);
    for (let size = length(); size >= 1; size = size > 1 ? Math.ceil(size / 2) : 0) {
      for (let end = length(); end > 0; end = Math.min(end - size, length())) {
        await attempt(leaveOut(best, [list, Math.max(0, end - size)], Math.min(size, end)));
      }
    }
  };
  const dropParts = async () => {
    const paths = () =>
      ["setUp", "history"].flatMap((list) =>
        best[list].flatMap((step, place) => removable(step, [list, place])),
      );
    for (let place = 0; Date.now() < deadline && place < paths().length;)
      if (!(await attempt(leaveOut(best, paths()[place])))) place++;
  };

  // Earlier comparisons cost time, and matter only where their connections make an account.
  const quietly = ({ tries, ...step }: Step, keepsTries: boolean) => [
    step,
    ...(keepsTries ? (tries ?? []) : []).flatMap((attempt) => [
      { do: "connect", id: "brief", attempt },
      { do: "leave", id: "brief" },
    ]),
  ];
  for (const keepsTries of [false, true]) {
    const history = [
      ...best.history.slice(0, -1).flatMap((step) => quietly(step, keepsTries)),
      ...best.history.slice(-1),
    ];
    if (await attempt({ ...best, history })) break;
  }
  for (let size = Infinity; JSON.stringify(best).length < size;) {
    size = JSON.stringify(best).length;
    await dropSteps("history");
    await dropSteps("setUp");
    await dropParts();
  }
  return best;
}
