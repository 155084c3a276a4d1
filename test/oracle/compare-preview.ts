// A preview against the difference between two of the restatement's answers.
import { admissionOf, connectionsOf } from "./compare-reports.js";
import { given, held } from "./manual/objects.js";
import { loginsOf, rightsInPostern, works } from "./manual/people.js";
import { PEOPLE, without, type World } from "./manual/world.js";
import type { Run } from "./run.js";

/**
 * All that a person can hold in the database, in each of the ways that the manual can be read:
 * with or without what PostgreSQL gives anyway, and with one right in two accounts as one or two.
 */
function readings(world: World, user: string): string[][] {
  const connections = loginsOf(world, user).flatMap((login) => connectionsOf(world, login));
  const own = connections.filter(({ mode }) => mode);
  const admissions = connections.flatMap(admissionOf);
  return [given, held].flatMap((rightsOf) => {
    const rights = own.flatMap((terms) =>
      rightsOf(world, terms).map((right) => `${terms.account} in ${terms.db}: ${right}`),
    );
    const all = [...admissions, ...rights];
    return [all, all.map((each) => each.replace(/^\w+ (?=with|in \w+:)/, ""))];
  });
}

const inPostern = (world: World, user: string) =>
  loginsOf(world, user)
    .filter((login) => !login.as && works(world, login))
    .flatMap((login) => rightsInPostern(world, login));

export function comparePreview(
  run: Run,
  before: World,
  kind: string,
  { changes, unknown = [] },
): void {
  if (unknown.length > 0) run.differ("preview: could not look", unknown.join("; "));
  for (const user of PEOPLE) {
    const [old, now] = [before, run.world].map((world) => ({
      rights: readings(world, user),
      postern: inPostern(world, user),
    }));
    for (const [effect, from, to] of [
      ["gain", old, now],
      ["loss", now, old],
    ]) {
      const said = changes.filter((each) => each.user === user && each.effect === effect);
      const [inDatabase, elsewhere] = [
        said.filter((each) => each.db_service),
        said.filter((each) => !each.db_service),
      ];
      const differ = (how: string, what: string[]) =>
        run.differ(`preview: ${how}`, `${effect} for ${user}: ${what.join(", ")}`);
      const real = to.rights.map((rights, reading) => without(rights, from.rights[reading]));
      run.count(`preview ${inDatabase.length > 0 ? "with" : "without"} a ${effect}`);

      if (inDatabase.length === 0 && real.every((rights) => rights.length > 0))
        differ("omits a change in the database", real[0]);
      if (inDatabase.length > 0 && real.every((rights) => rights.length === 0)) {
        differ(
          "lists a change that is none",
          inDatabase.map(({ what }) => what),
        );
      }
      const inPosternOnly = without(to.postern, from.postern);
      if (elsewhere.length === 0 && inPosternOnly.length > 0)
        differ("omits a change in postern", inPosternOnly);
      if (elsewhere.length > 0 && kind !== "role" && kind !== "user") {
        differ(
          "lists a change in postern that is none",
          elsewhere.map(({ what }) => what),
        );
      }
    }
  }
}
