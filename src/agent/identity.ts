import { X509Certificate } from "node:crypto";
import { constants, existsSync } from "node:fs";
import { access, mkdir } from "node:fs/promises";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { messageOf, PosternError } from "../common/errors.js";
import { writePrivateFile } from "../common/private-files.js";
import { Turns } from "../common/turns.js";
import { formatIdentityFile, readIdentityFile, type IdentityFile } from "../pki/identity-file.js";

export function agentDataDir(named: string | undefined): string {
  return resolve(named ?? defaultAgentDataDir());
}

export function identityPath(dataDir: string): string {
  return join(dataDir, "agent.identity");
}

function defaultAgentDataDir(): string {
  if (process.getuid?.() === 0) return "/var/lib/postern-agent";
  return join(process.env.XDG_DATA_HOME || join(homedir(), ".local", "share"), "postern-agent");
}

export function agentIdOf({ cert }: IdentityFile): string {
  return new X509Certificate(cert).subject.replace(/^CN=/, "");
}

/** The agent's key and certificate. The folder has no lock: two processes of one agent can share it. */
export class IdentityKeeper {
  private readonly turns = new Turns();
  private written: IdentityFile | undefined;

  private constructor(
    private readonly path: string,
    public current: IdentityFile | undefined,
  ) {
    this.written = current;
  }

  static async open(dataDir: string): Promise<IdentityKeeper> {
    const hint = "Give the agent a folder of its own, with --data-dir or POSTERN_DATA_DIR.";
    if (existsSync(join(dataDir, "format"))) {
      throw new PosternError("conflict", `${dataDir} is a server's data folder`, hint);
    }
    try {
      await mkdir(dataDir, { recursive: true, mode: 0o700 });
      await access(dataDir, constants.W_OK);
    } catch (error) {
      const message = `cannot use ${dataDir} as the data folder: ${messageOf(error)}`;
      throw new PosternError("io_failed", message, hint);
    }
    const path = identityPath(dataDir);
    if (!existsSync(path)) return new IdentityKeeper(path, undefined);
    const stored = await readIdentityFile(path).catch((error: unknown) => {
      if (!(error instanceof PosternError) || error.code !== "invalid_input") throw error;
      const remedy = "Remove it, and start the agent with a token and a CA pin.";
      throw new PosternError("data_corrupt", `${path} is damaged`, remedy);
    });
    return new IdentityKeeper(path, stored);
  }

  /** It is in use at once, even if it cannot be written. */
  keep(identity: IdentityFile): Promise<void> {
    this.current = identity;
    return this.turns.run("", async () => {
      if (isDeepStrictEqual(identity, this.written)) return;
      await writePrivateFile(this.path, formatIdentityFile(identity));
      this.written = identity;
    });
  }
}
