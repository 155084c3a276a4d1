/** Says what became of a block that no longer has its hash. `at` counts from the block's first line. */
export function locateChange(
  signed: readonly number[],
  found: readonly number[],
): { at: number; message: string } {
  const shorter = Math.min(signed.length, found.length);
  let before = 0;
  while (before < shorter && signed[before] === found[before]) before++;
  let after = 0;
  while (after < shorter - before && signed.at(-1 - after) === found.at(-1 - after)) after++;

  const gone = signed.slice(before, signed.length - after);
  const come = found.slice(before, found.length - after);
  if (gone.length + come.length === 0) {
    return { at: 0, message: `a line was changed among the ${lines(found.length)} from here on` };
  }
  return { at: before, message: describe(gone, come) };
}

function describe(gone: number[], come: number[]): string {
  if (come.length === 0) return `${linesWere(gone.length)} removed before this one`;
  if (gone.length === 0) return `${linesWere(come.length)} inserted here`;
  if (gone.toSorted().join() === come.toSorted().join()) {
    return `the ${lines(come.length)} from here on were reordered`;
  }
  if (gone.length === 1 && come.length === 1) return "this line was changed";
  return `the ${lines(come.length)} from here on differ from the ${lines(gone.length)} that were signed`;
}

function lines(count: number): string {
  return count === 1 ? "1 line" : `${count} lines`;
}

export function linesWere(count: number): string {
  return `${lines(count)} ${count === 1 ? "was" : "were"}`;
}
