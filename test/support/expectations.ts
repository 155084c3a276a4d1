import { expect } from "vitest";
import { PosternError } from "../../src/common/errors.js";

type Pattern = string | RegExp;

/** For `toMatchObject`. */
export const refused = (code: string, message: RegExp = /./) => ({
  code,
  message: expect.stringMatching(message),
});

/** The PosternError that an action must throw. */
export function refusalOf(action: () => unknown): PosternError {
  try {
    action();
  } catch (error) {
    if (error instanceof PosternError) return error;
    throw error;
  }
  throw new Error("it was not refused");
}

/**
 * An empty log holds no secret either. So each place to search comes with something that it must
 * hold: the record in which the secret would stand. What is not text is searched as JSON.
 */
export function expectAbsent(
  unwanted: Pattern | Pattern[],
  ...places: [place: unknown, holds: Pattern][]
): void {
  expect(places.length, "places to search").toBeGreaterThan(0);
  for (const [place, holds] of places) {
    const text = typeof place === "string" ? place : JSON.stringify(place);
    expect("", "what a place must hold has to say something").not.toMatch(holds ?? "");
    expect(text).toMatch(holds);
    for (const each of [unwanted].flat()) expect(text).not.toMatch(each ?? "");
  }
}
