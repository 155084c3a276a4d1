import { distance } from "fastest-levenshtein";

/** The known word that is closest to a misspelt one, if any is close. */
export function nearest(word: string, known: Iterable<string>): string | undefined {
  const simple = (text: string): string => text.slice(0, 100).toLowerCase().replace(/[-_ ]/g, "");
  let best: string | undefined;
  let bestDistance = Math.max(2, Math.floor(simple(word).length / 3)) + 1;
  for (const candidate of known) {
    const apart = distance(simple(word), simple(candidate));
    if (apart < bestDistance) [best, bestDistance] = [candidate, apart];
  }
  return best;
}

/** A hint for an unknown word: the nearest known one, or else what there is to choose from. */
export function suggest(word: string, known: readonly string[]): string {
  const close = nearest(word, known);
  if (close !== undefined) return `Did you mean "${close}"?`;
  if (known.length === 0) return "Remove it.";
  return `Use one of: ${known.slice(0, 16).join(", ")}${known.length > 16 ? ", ..." : "."}`;
}

/** A user's text, quoted and shortened for a message. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 100 ? `${text.slice(0, 100)}...` : text);
}
