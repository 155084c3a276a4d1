import { InvalidArgumentError, Option } from "commander";
import { parseDuration, SECOND } from "../../common/duration.js";
import { PosternError } from "../../common/errors.js";
import { usageError } from "./failure.js";

/** Reads `A,B`. A repeated flag adds to the list. */
export function commaList(text: string, earlier: string[] | undefined): string[] {
  const items = text.split(",").map((item) => item.trim());
  return [...(earlier ?? []), ...items.filter((item) => item !== "")];
}

export function integerBetween(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${least} to ${most}.`);
  };
}

/** Makes a parser's refusal count as wrong usage of the flag that it reads. */
export function flagParser<T>(parse: (text: string) => T): (text: string) => T {
  return (text) => {
    try {
      return parse(text);
    } catch (error) {
      throw error instanceof PosternError ? new InvalidArgumentError(error.hint) : error;
    }
  };
}

/** Checks a duration, and keeps it as the text that the API takes. */
export const lifetime = flagParser((text) => {
  if (parseDuration(text) >= SECOND) return text;
  throw usageError("the duration is too short", "Give 1s or more.");
});

/**
 * A flag that people are tempted to follow with a secret. It refuses one, and unlike commander's
 * own errors does not repeat it.
 */
export function refusingSecret(flag: string, description: string, instead: string): Option {
  const option = new Option(`${flag} [secret]`, description).argParser(() => {
    const message = `${flag} takes no value: other users and the shell's history see a command line`;
    throw usageError(message, instead);
  });
  // What the help shows.
  option.flags = flag;
  return option;
}
