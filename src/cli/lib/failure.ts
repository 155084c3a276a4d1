import { CommanderError } from "commander";
import { messageOf, PosternError } from "../../common/errors.js";
import { BUILT_AS_RELEASE } from "../../common/package.js";
import { note } from "./output.js";

const FAILED = 1;
const WRONG_USAGE = 2;

export function usageError(message: string, hint: string): PosternError {
  return new PosternError("usage", message, hint);
}

/** Prints the cause and the next step, and gives the exit status. */
export function reportFailure(
  error: unknown,
  { isRelease } = { isRelease: BUILT_AS_RELEASE !== undefined },
): number {
  // Commander has printed its own message, or the help that was asked for.
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : WRONG_USAGE;

  note(`error: ${messageOf(error)}`);
  if (error instanceof PosternError) {
    if (error.hint !== "") note(`hint: ${error.hint}`);
    return error.code === "usage" ? WRONG_USAGE : FAILED;
  }
  if (error instanceof Error && "syscall" in error) return FAILED;
  if (process.env.POSTERN_DEBUG && error instanceof Error) note(error.stack ?? "");
  else note("hint: Set POSTERN_DEBUG=1 to see where this happened.");
  if (isRelease) note("hint: If an update brought this fault, set POSTERN_TOOLS_VERSION=off.");
  return FAILED;
}
