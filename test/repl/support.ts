import { connect } from "node:net";
import { PassThrough, Readable, Writable } from "node:stream";
import { onTestFinished } from "vitest";
import { runShell, type ShellOptions } from "../../src/repl/shell.js";
import type { Postgres } from "../support/postgres.js";
import { Emulator } from "../support/terminal.js";

export const connectionTo = (postgres: Postgres) => ({
  connect: () => connect(postgres.port, "127.0.0.1"),
  session: { service: "main", dbUser: "postgres", dbName: "postgres" },
});

/** The shell on an emulated terminal, straight to PostgreSQL, at its first prompt. */
export async function openShell(
  postgres: Postgres,
  options: Partial<ShellOptions> = {},
  size = { cols: 120, rows: 40 },
) {
  const input = Object.assign(new PassThrough(), { isTTY: true });
  const terminal = new Emulator((keys) => input.write(keys), size);
  const output = new Writable({ write: (chunk, _, done) => terminal.draw(chunk, done) });
  const ending = new AbortController();
  const finished = runShell({
    ...connectionTo(postgres),
    input,
    output: Object.assign(output, { columns: size.cols, rows: size.rows }),
    signal: ending.signal,
    ...options,
  });
  const settled = finished.catch(() => undefined);
  onTestFinished(async () => {
    ending.abort();
    await settled;
  });
  await terminal.prompt();
  return Object.assign(terminal, { finished });
}

export function collector() {
  const stream = new Writable({
    write(chunk, _, done) {
      stream.text += chunk;
      done();
    },
  }) as Writable & { text: string };
  return Object.assign(stream, { text: "" });
}

export async function runScript(
  postgres: Postgres,
  script: string | Buffer,
  options: Partial<ShellOptions> = {},
) {
  const [output, errors] = [collector(), collector()];
  const input = Readable.from([Buffer.from(script)]);
  const { failed } = await runShell({
    ...connectionTo(postgres),
    input,
    output,
    errors,
    ...options,
  });
  return { failed, stdout: output.text, stderr: errors.text };
}
