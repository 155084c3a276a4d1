// Reading what a server sends, alike in Node.js and in the browser.
import { isErrorCode, PosternError } from "../common/errors.js";
import type { Output, Route } from "./routes.js";

/** A newer server may have codes that this client lacks. Its words are still right. */
export function errorFrom(told: { code: unknown; message: string; hint: unknown }): PosternError {
  const { code, message, hint } = told;
  const known = isErrorCode(code) ? code : "internal";
  return new PosternError(known, message, typeof hint === "string" ? hint : "");
}

export type Line<R extends Route> = NonNullable<Output<R>>;

/** Takes an answer of JSON lines piece by piece, and gives the lines that each piece completes. */
export function lineSplitter(): (piece: string) => string[] {
  let rest = "";
  return (piece) => {
    const lines = piece.split("\n");
    lines[0] = rest + (lines[0] ?? "");
    rest = lines.pop() ?? "";
    return lines.filter((line) => line !== "");
  };
}
