import type { Writable } from "node:stream";
import type { PosternError } from "../common/errors.js";
import { Connection } from "./database/connection.js";
import { ShellSession } from "./database/session.js";
import { renderNotice } from "./render/messages.js";
import { Screen } from "./render/screen.js";
import type { ShellOptions } from "./shell.js";

type Options = Pick<ShellOptions, "connect" | "session" | "output"> & {
  readonly errors: Writable;
  /** Cancels the statement. */
  readonly signal?: AbortSignal;
};

/**
 * Sends `sql` as one query, like `psql -c`, shows its results as the shell does, and says whether
 * it succeeded. Rejects with a PosternError if the session is refused or lost.
 */
export async function runSql(sql: string, options: Options): Promise<boolean> {
  const screen = new Screen(options.output, false);
  const errors = options.errors === options.output ? screen : new Screen(options.errors, false);
  let lost: PosternError | undefined;
  const connection = new Connection({
    ...options.session,
    connect: options.connect,
    whenReady: (proceed) => screen.whenWritten(() => errors.whenWritten(proceed)),
    onNotice: (notice) => errors.write(renderNotice(notice)),
    onLost: (error) => (lost = error),
  });
  try {
    await connection.open();
    const session = new ShellSession(connection, screen, errors, options.session);
    const succeeded = await session.execute(sql, options.signal ?? new AbortController().signal);
    if (lost !== undefined) throw lost;
    return succeeded;
  } finally {
    connection.close();
    await Promise.all([screen.written(), errors.written()]);
  }
}
