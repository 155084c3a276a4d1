// What the makers of both samples share.
import { generateKeyPairSync } from "node:crypto";
import { readFile, writeFile } from "node:fs/promises";
import { hostname, tmpdir } from "node:os";
import { join } from "node:path";
import { packagePath } from "../../../src/common/package.js";
import { signRelease } from "../../../src/updates/release.js";
import { outputOf, runProgram } from "../../support/cli.js";
import type { Cluster } from "../../support/cluster.js";
import { PASSWORD } from "../../support/person.js";
import { startPostgres } from "../../support/postgres.js";
import { programPath } from "../../support/programs.js";
import { addRelease } from "../../support/releases.js";
import { ENCRYPTION_KEY, sharing, urlOf } from "../../support/servers.js";
import { filesIn } from "./fixture.js";

const RENAME_HOST = `import os from "node:os"; import module from "node:module";
  os.hostname = () => "postern.example.com"; module.syncBuiltinESMExports();`;
export const ENV = {
  NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(RENAME_HOST)}`,
};

/** Adds a release that only prints its version, and gives the file with its key. */
export async function publishStub(cluster: Cluster, version: string): Promise<string> {
  const { privateKey, publicKey } = generateKeyPairSync("ed25519");
  const content = Buffer.from(`console.log("${version}");`);
  await addRelease(cluster.api, { manifest: signRelease(version, content, privateKey), content });
  const keyFile = join(cluster.folder, "release-keys.pem");
  await writeFile(keyFile, publicKey.export({ type: "spki", format: "pem" }));
  return keyFile;
}

/** The backup's state as several servers would share it, after `use` has had its turn. */
export async function dumpAsSharedDatabase(
  cluster: Cluster,
  backup: string,
  use?: (options: { config: object; env: Record<string, string> }) => Promise<void>,
): Promise<string> {
  const state = await startPostgres({ version: 15 });
  try {
    const shared = sharing(state);
    const env = { ...shared.env, ...ENV };
    await cluster.configure(shared.config);
    await outputOf(cluster.run(["restore", backup, "-c", cluster.configFile], { env }));
    await use?.({ config: shared.config, env });
    const flags = ["--inserts", "--no-owner", urlOf(state)];
    const dump = await outputOf(runProgram(programPath("pg_dump"), flags));
    return dump.replace(/^(--.*|\\.*)?\n/gm, "");
  } finally {
    await state.stop();
  }
}

/** The manifest comes last, so a sample that has one is whole. */
export async function finish(folder: string, { port }: Cluster, notes: object): Promise<void> {
  const traces = [`"${hostname()}"`, join(tmpdir(), "postern-test-"), packagePath("")];
  for (const file of await filesIn(folder)) {
    const content = await readFile(file);
    const trace = traces.find((each) => content.includes(each));
    if (trace !== undefined) throw new Error(`${file} holds ${trace}, which is this machine's`);
  }
  const manifest = { port, password: PASSWORD, encryption_key: ENCRYPTION_KEY, ...notes };
  await writeFile(join(folder, "manifest.json"), `${JSON.stringify(manifest, null, 1)}\n`);
}
