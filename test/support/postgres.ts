import { chmod, symlink, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { embeddedBinaries, giveTo, unprivilegedAccount } from "../../src/demo/postgres-binaries.js";
import { Postgres, type PostgresConfig } from "../../src/demo/postgres.js";
import { makeScratchFolder } from "../../src/demo/scratch-folder.js";
import { programPath } from "./programs.js";

export type { Postgres };

export interface PostgresOptions extends Partial<PostgresConfig> {
  /** 18 is in POSTERN_TEST_POSTGRES_18, or else the demo's. Put tests on the others in `describeWith("postgres14")` or `"postgres15"`. */
  version?: 14 | 15 | 18;
}

/** Without `hba`, TCP takes only certificates if `tls.ca` is given, and otherwise trusts everyone. */
export async function startPostgres(options: PostgresOptions = {}): Promise<Postgres> {
  const { version = 18, tls, settings } = options;
  const hba = options.hba ?? [
    tls?.ca === undefined ? "host all all 127.0.0.1/32 trust" : "hostssl all all 127.0.0.1/32 cert",
  ];
  return Postgres.start(
    { tls, hba, settings },
    await (quickBinaries[version] ??= quicken(version)),
  );
}

const quickBinaries: Record<number, Promise<string>> = {};

/** It is called as `initdb -D FOLDER FLAGS`. Two first calls at once each make a copy to keep. */
const QUICK_INITDB = `#!/bin/sh
set -e
here=$(dirname "$0")
if [ -e "$here/empty" ]; then exec cp -pR "$here/empty/" "$2"; fi
"$here/real/initdb" "$@"
cp -pR "$2" "$here/$$"
ln -sn "$$" "$here/empty" || true
`;

/** A folder of PostgreSQL's programs in which initdb runs once, and then copies what it made. */
async function quicken(version: number): Promise<string> {
  const account = await unprivilegedAccount();
  // TMPDIR may be closed to that account.
  const { path } = await makeScratchFolder("/tmp", "postern-test-");
  await giveTo(path, account);
  const real =
    version !== 18
      ? dirname(programPath(`postgres${version}`))
      : (process.env.POSTERN_TEST_POSTGRES_18 ?? (await embeddedBinaries(account, path)));
  await symlink(real, join(path, "real"));
  await symlink(join(real, "postgres"), join(path, "postgres"));
  await writeFile(join(path, "initdb"), QUICK_INITDB);
  await chmod(join(path, "initdb"), 0o755);
  return path;
}
