import { existsSync, readdirSync } from "node:fs";
import { delimiter, join } from "node:path";

/** A program's name, such as "psql", "pgbench", "haproxy" or "chromium"; or "postgres14" or "postgres15" for that server. */
export type Need = string;

const serverFolders = (version: string) =>
  [
    process.env[`POSTERN_TEST_POSTGRES_${version}`],
    `/usr/lib/postgresql/${version}/bin`,
    `/usr/pgsql-${version}/bin`,
    `/opt/homebrew/opt/postgresql@${version}/bin`,
    `/usr/local/opt/postgresql@${version}/bin`,
  ].filter((folder) => folder !== undefined);

const OTHER_NAMES = new Map([["chromium", ["chromium-browser", "google-chrome"]]]);

export function findProgram(need: Need): string | undefined {
  const version = /^postgres(\d+)$/.exec(need)?.[1];
  // Debian's own folders come first: what it puts on PATH is a slow wrapper, and not for all.
  const folders = version
    ? serverFolders(version)
    : [...debianFolders(), ...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"];
  const names = version ? ["postgres"] : [need, ...(OTHER_NAMES.get(need) ?? [])];
  return names.flatMap((name) => folders.map((folder) => join(folder, name))).find(existsSync);
}

/** The full path of a program that `describeWith` has vouched for. */
export function programPath(need: Need): string {
  const path = findProgram(need);
  if (path === undefined) throw new Error(`${need} is not installed`);
  return path;
}

function debianFolders(): string[] {
  const root = "/usr/lib/postgresql";
  const versions = existsSync(root) ? readdirSync(root) : [];
  return versions.sort((a, b) => Number(b) - Number(a)).map((each) => join(root, each, "bin"));
}
