import { spawn, type ChildProcess } from "node:child_process";
import { once } from "node:events";
import { mkdtemp } from "node:fs/promises";
import { join } from "node:path";

/**
 * Waits for its input to close, which also happens when this process is killed outright. Each line
 * names the process that is using the folder; an empty line says that none is.
 */
const JANITOR = `
while read -r line; do pid=$line; done
if [ -n "$pid" ] && kill -QUIT "$pid"; then
  tries=0
  while [ $tries -lt 50 ] && kill -0 "$pid"; do sleep 0.1; tries=$((tries + 1)); done
fi
rm -rf -- "$1"`;

/** A private temporary folder that never outlives this process. */
export interface ScratchFolder {
  readonly path: string;
  /** Has the process ended before the folder goes. One at a time. */
  tie(child: ChildProcess): void;
  remove(): Promise<void>;
}

export async function makeScratchFolder(parent: string, prefix: string): Promise<ScratchFolder> {
  const path = await mkdtemp(join(parent, prefix));
  // Detached, so that a signal to the terminal's process group does not take it along.
  const janitor = spawn("/bin/sh", ["-c", JANITOR, "postern-cleanup", path], {
    cwd: "/",
    env: { PATH: `/usr/bin:/bin:${process.env.PATH ?? ""}` },
    detached: true,
    stdio: ["pipe", "ignore", "ignore"],
  });
  const finished = once(janitor, "exit");
  janitor.unref();
  janitor.stdin.on("error", () => {
    // The folder is already being removed.
  });

  return {
    path,
    tie(child) {
      janitor.stdin.write(`${child.pid ?? ""}\n`);
      child.once("exit", () => janitor.stdin.write("\n"));
    },
    async remove() {
      janitor.ref();
      janitor.stdin.end();
      await finished;
    },
  };
}
