import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

/** A path inside the installed package. It is the same from `src` and from `dist`. */
export function packagePath(relative: string): string {
  return fileURLToPath(new URL(`../../${relative}`, import.meta.url));
}

const manifest = JSON.parse(readFileSync(packagePath("package.json"), "utf8")) as {
  version: string;
};

export const VERSION: string = manifest.version;
