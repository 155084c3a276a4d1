// A preview against the difference between two of the restatement's answers.
import { admissionOf, connectionsOf } from "./compare-reports.js";
import { held } from "./manual/objects.js";
import { loginsOf, rightsInPostern, works } from "./manual/people.js";
import { PEOPLE, without, type Login, type World } from "./manual/world.js";
import type { Run } from "./run.js";

/** All that these logins hold. The manual leaves open whether a right in two accounts is one or two. */
function readings(world: World, logins: Login[]): string[][] {
  const all = logins
    .flatMap((login) => connectionsOf(world, login))
    .flatMap((terms) => [
      ...admissionOf(terms),
      ...(terms.mode ? held(world, terms) : []).map(
        (right) => `${terms.account} in ${terms.db}: ${right}`,
      ),
    ]);
  return [all, all.map((each) => each.replace(/^\w+ (?=with|in \w+:)/, ""))];
}

const inPostern = (world: World, user: string) =>
  loginsOf(world, user)
    .filter((login) => !login.as && works(world, login))
    .flatMap((login) => rightsInPostern(world, login));

export function comparePreview(
  run: Run,
  before: World,
  kind: string,
  { changes: all, unknown = [] },
): void {
  const changes = all.filter(({ later }) => !later);
  if (unknown.length > 0) run.differ("preview: could not look", unknown.join("; "));
  for (const user of PEOPLE) {
    const [old, now] = [before, run.world].map((world) => ({
      rights: readings(world, loginsOf(world, user)),
      plain: readings(world, [{ user }])[0],
      postern: inPostern(world, user),
    }));
    for (const [effect, from, to] of [
      ["gain", old, now],
      ["loss", now, old],
    ]) {
      // The rules may let `*` reach a person's name, and only the database knows that it is no shared account.
      const hasWildcard = to.rights[0].some((each) => each.startsWith("other in "));
      const isMoot = ({ what }) =>
        hasWildcard && PEOPLE.includes(/^connect as (\w+)/.exec(what)?.[1]);
      const said = changes.filter((each) => each.user === user && each.effect === effect);
      const inDatabase = said.filter((each) => each.db_service && !each.held_otherwise);
      const elsewhere = said.filter((each) => !each.db_service);
      const differ = (how: string, what: string[]) =>
        run.differ(`preview: ${how}`, `${effect} for ${user}: ${what.join(", ")}`);
      const real = to.rights.map((rights, reading) => without(rights, from.rights[reading]));
      run.count(`preview ${inDatabase.length > 0 ? "with" : "without"} a ${effect}`);

      if (inDatabase.length === 0 && real.every((rights) => rights.length > 0))
        differ("omits a change in the database", real[0]);
      if (!inDatabase.every(isMoot) && real.every((rights) => rights.length === 0)) {
        differ(
          "lists a change that is none",
          inDatabase.map(({ what }) => what),
        );
      }
      const shifted = said.filter(
        (each) =>
          each.db_service && each.held_otherwise && !each.access_requests && !each.impersonates,
      );
      if (!shifted.every(isMoot) && without(to.plain, from.plain).length === 0) {
        differ(
          "lists a change to a plain login that is none",
          shifted.map(({ what }) => what),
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
