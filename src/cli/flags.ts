import { InvalidArgumentError, Option } from "commander";
import { parseDuration } from "../common/duration.js";
import { PosternError } from "../common/errors.js";

export type Format = "text" | "json" | "yaml";

/** `-f, --format`. The first choice is the default. */
export function formatOption(choices: readonly string[] = ["text", "json", "yaml"]): Option {
  return new Option("-f, --format <format>", "output format").choices(choices).default(choices[0]);
}

/** For `addHelpText("after", ...)`. */
export function examples(...lines: string[]): string {
  return `\n${lines.length > 1 ? "Examples" : "Example"}:\n${lines.map((line) => `  ${line}`).join("\n")}`;
}

/** Reads `A,B`. A repeated flag adds to the list. */
export function commaList(text: string, earlier: string[] | undefined): string[] {
  const items = text.split(",").map((item) => item.trim());
  return [...(earlier ?? []), ...items.filter((item) => item !== "")];
}

/** Reads `1h30m` as milliseconds. */
export const duration = flagParser(parseDuration);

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
